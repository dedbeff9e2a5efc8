import { isDeepStrictEqual } from "node:util";
import type { AdminSettings } from "../config/admin.js";
import type { LogSettings } from "../config/settings.js";
import type { AdminServer } from "./admin/server.js";
import type { HostView } from "./view.js";

/** What a host runs beside its pipelines: its own logs, and the admin server. Each follows the view's settings. */
export class Services {
  readonly #view: HostView;
  #logs: LogSettings | undefined;
  #admin: { readonly settings: AdminSettings; readonly server: AdminServer } | undefined;
  #closed = false;

  constructor(view: HostView) {
    this.#view = view;
  }

  async openLogs(): Promise<void> {
    const { logs, settings } = this.#view;
    if (isDeepStrictEqual(this.#logs, settings.logs)) return;
    const first = this.#logs === undefined;
    this.#logs = settings.logs;
    await (first ? logs.start() : logs.reconfigure(settings.logs));
    if (this.#closed) await logs.close();
  }

  async openAdmin(): Promise<void> {
    const settings = this.#view.settings.admin;
    if (settings === undefined || this.#admin !== undefined) return;
    const { AdminServer } = await import("./admin/server.js");
    const server = await AdminServer.start(settings, this.#view);
    if (this.#closed) await server.close();
    else this.#admin = { settings, server };
  }

  async closeAdminUnless(wanted: AdminSettings | undefined): Promise<void> {
    const admin = this.#admin;
    if (admin === undefined || isDeepStrictEqual(admin.settings, wanted)) return;
    this.#admin = undefined;
    await admin.server.close();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([this.closeAdminUnless(undefined), this.#view.logs.close()]);
  }
}
