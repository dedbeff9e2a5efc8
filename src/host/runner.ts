import type { BufferPool } from "../component/buffer-pool.js";
import type { LogEvent } from "../component/event.js";
import type { SharedResources } from "../component/shared-resources.js";
import type { ReceiverSettings } from "../config/settings.js";
import type { Buckets } from "./buckets.js";
import type { Outlet } from "./delivery/outlet.js";
import type { Logs } from "./logs/logs.js";
import type { ReceiverStats } from "./stats.js";
import type { Deadline } from "./stopping.js";
import type { TapPoll } from "./tap/taps.js";

/** What the receivers of a host share. */
export interface HostParts {
  readonly outlets: ReadonlyMap<string, Outlet>;
  readonly buffers: BufferPool;
  readonly buckets: Buckets;
  readonly shared: SharedResources;
  readonly logs: Logs;
  readonly once: boolean;
  /** How many there are. */
  readonly receivers: number;
  /** Called when a runner's `failures` may have changed. */
  failed?(): void;
}

/** The reason for each component that has failed, in a map that tells when it changes. */
export class Failures extends Map<string, string> {
  readonly #changed: () => void;

  constructor(changed: () => void) {
    super();
    this.#changed = changed;
  }

  override delete(id: string): boolean {
    const had = super.delete(id);
    if (had) this.#changed();
    return had;
  }

  override set(id: string, reason: string): this {
    super.set(id, reason);
    this.#changed();
    return this;
  }
}

/** One run of one receiver as the host sees it, in the main thread or in its own. */
export interface Runner {
  readonly settings: ReceiverSettings;
  /** The reason for each of its components that failed. */
  readonly failures: ReadonlyMap<string, string>;
  /** Its thread has ended unasked. */
  readonly crashed?: boolean;
  /** Opens everything, and produces nothing yet. If it throws, `stop` undoes what was done. */
  start(): Promise<void>;
  /** Resolves when the receiver has ended and all that it published is delivered, or when it is stopped. */
  run(): Promise<void>;
  accept(events: LogEvent[]): Promise<void>;
  /** Notes why it could not start. */
  fail(reason: string): void;
  /** Never rejects, and resolves by the deadline whatever the components do. */
  stop(deadline: Deadline): Promise<void>;
  stats(): ReceiverStats;
  /** The samples that a tap has gathered since its last poll, as JSON. Never rejects. */
  tap(poll: TapPoll): Promise<readonly string[]>;
}
