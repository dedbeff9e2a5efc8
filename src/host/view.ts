import type { Fields } from "../component/value.js";
import type { HostSettings } from "../config/settings.js";
import type { Outlet } from "./delivery/outlet.js";
import type { Logs } from "./logs/logs.js";
import type { Runner } from "./runner.js";

export type HostState = "created" | "starting" | "running" | "stopping" | "stopped";

export interface ReloadRecord {
  readonly succeeded: number;
  readonly failed: number;
  /** Of the latest reload, in ISO 8601. */
  readonly time: string | undefined;
  /** Why the latest reload was refused. */
  readonly error: string | undefined;
}

/** A host as those see it who only watch. Each member is current whenever it is read, also after a reload. */
export interface HostView {
  readonly state: HostState;
  readonly settings: HostSettings;
  readonly runners: ReadonlyMap<string, Runner>;
  readonly outlets: ReadonlyMap<string, Outlet>;
  readonly logs: Logs;
  readonly reloads: ReloadRecord;
  /** What the program around the host adds to its status, such as `upgrade_details`. */
  extraStatus(): Fields;
}
