import type { BufferPool } from "../component/buffer-pool.js";
import { describeError } from "../component/errors.js";
import type { ExporterSettings } from "../config/settings.js";
import { Outlet } from "./delivery/outlet.js";
import type { Logs } from "./logs/logs.js";
import { type Deadline, settlesBy } from "./stopping.js";

/** The exporters of a host: each is started once and closed once. */
export class Outlets {
  readonly byId = new Map<string, Outlet>();
  /** The ids of those that could not be closed. */
  readonly failed = new Set<string>();
  readonly #buffers: BufferPool;
  readonly #logs: Logs;
  readonly #started = new WeakMap<Outlet, Promise<void>>();
  readonly #closed = new WeakMap<Outlet, Promise<void>>();

  constructor(buffers: BufferPool, logs: Logs) {
    this.#buffers = buffers;
    this.#logs = logs;
  }

  /** Starts the exporter unless one with its id is there. One that fails is closed, and can then be tried again. */
  async open(settings: ExporterSettings, deadline: () => Deadline): Promise<void> {
    const { id } = settings;
    const outlet = this.byId.get(id) ?? new Outlet(settings, this.#buffers, this.#logs.for(id));
    this.byId.set(id, outlet);
    const started =
      this.#started.get(outlet) ??
      (async () => outlet.exporter.start?.())().catch(async (error: unknown) => {
        if (this.byId.get(id) === outlet) await this.remove(id, deadline());
        throw error;
      });
    this.#started.set(outlet, started);
    await started;
  }

  async remove(id: string, deadline: Deadline): Promise<void> {
    const outlet = this.byId.get(id);
    if (outlet !== undefined) await this.#close(outlet, deadline);
    if (this.byId.get(id) === outlet) this.byId.delete(id);
  }

  async closeAll(deadline: Deadline): Promise<void> {
    await Promise.all([...this.byId.values()].map((outlet) => this.#close(outlet, deadline)));
  }

  #close(outlet: Outlet, deadline: Deadline): Promise<void> {
    const close = async (): Promise<void> => {
      let problem: string | undefined;
      const closing = (async () => outlet.exporter.close?.())().catch((error: unknown) => {
        problem = describeError(error);
      });
      if (!(await settlesBy(deadline.ends, closing))) problem = "shutdown_timeout ran out";
      if (problem === undefined) return;
      this.#logs.for(outlet.id).error(`cannot close: ${problem}`);
      this.failed.add(outlet.id);
    };
    const closed = this.#closed.get(outlet) ?? close();
    this.#closed.set(outlet, closed);
    return closed;
  }
}
