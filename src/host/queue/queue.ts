import type { BufferPool } from "../../component/buffer-pool.js";
import type { LogEvent } from "../../component/event.js";
import type { Keyring } from "../../component/keyring.js";
import type { Logger } from "../../component/logger.js";
import type { Payload, Signal } from "../../component/payload.js";
import type { Tuning } from "../../config/settings.js";
import type { Route } from "../delivery/courier.js";
import type { QueueFlow } from "../routes.js";
import type { Tally } from "../stats.js";
import type { StopSignals } from "../stopping.js";

export type Batch = readonly LogEvent[] | Payload;

export interface QueueContext {
  readonly routes: readonly (readonly [Route, Tuning])[];
  readonly signal: Signal;
  readonly buffers: BufferPool;
  readonly keyring: Keyring;
  readonly tally: Tally;
  readonly logger: Logger;
  readonly signals: StopSignals;
}

/** Told, with growing numbers, how many events at the start of a batch are safe. */
export type Progress = (safe: number) => void;

/** The events of one receiver in one pipeline, on their way to its exporters. */
export interface Queue {
  start(): Promise<void>;
  /**
   * Turns the events into bytes before it returns, and keeps none of them. Resolves when the queue is within its
   * limits again, and rejects with `StoppedError` if it never will be.
   */
  push(batch: Batch, progress: Progress, onlyCopy?: boolean): Promise<void>;
  /** After the time for sending has run out: makes dead letters of what is in memory and was pushed as the only copy. */
  salvage?(signal: AbortSignal): Promise<void>;
  /** Whether a push is waiting. */
  readonly full: boolean;
  /** Sends what it holds without waiting for fuller requests. */
  flush(): void;
  /** Resolves when nothing that was pushed is in memory alone. */
  unloaded(): Promise<void>;
  /** Resolves when every exporter has everything, or, during a stop, when no more will be sent. */
  drained(): Promise<void>;
  /** After the time for sending has run out: resolves when no more events can become safe. */
  quiet(): Promise<void>;
  /** A source has too many open batches, and waits until `room` resolves. That counts as a full queue. */
  relieve(room: Promise<void>): void;
  /** The events that wait for each exporter, by its id. */
  backlog(): Map<string, number>;
  /** What has become of the events for each exporter, by its id. */
  flows(): Map<string, QueueFlow>;
  close(): Promise<void>;
}
