import type { z } from "zod";
import type { BufferPool } from "./buffer-pool.js";
import type { ByteWriter } from "./byte-writer.js";
import type { Awaitable, ComponentContext, Definition } from "./definition.js";
import type { LogEvent } from "./event.js";
import type { Payload, Signal } from "./payload.js";

/** Consecutive records with the same header, back to back. */
export interface Run {
  readonly header: Uint8Array | undefined;
  readonly data: Buffer;
  readonly count: number;
}

/** The encoded events of one request. The bytes are only lent: do not touch them after `send` has settled. */
export interface Records {
  readonly count: number;
  readonly byteLength: number;
  runs(): Run[];
  /** The bytes of each event, in order. */
  each(): Buffer[];
}

/** `reason` is shown to the operator and stored with dead letters: name the cause, and no secret. */
export interface Retry {
  readonly status: "retry";
  readonly reason: string;
  /** The least time to wait, if the destination named one. */
  readonly afterMs?: number | undefined;
  /** A wrong credential or address: pauses the exporter for all receivers, with backoff. */
  readonly unhealthy?: boolean;
}

/** Refused for good: the events become dead letters. */
export interface Rejected {
  readonly status: "rejected";
  readonly reason: string;
  readonly unhealthy?: boolean;
}

export type SendResult =
  | { readonly status: "delivered" }
  | Retry
  | Rejected
  /** Too large: each half is sent by itself, and a single event is rejected. */
  | { readonly status: "split"; readonly reason: string }
  /** The events at these positions failed; the others were delivered. */
  | { readonly status: "mixed"; readonly failures: ReadonlyMap<number, Retry | Rejected> }
  /** Some events were refused for good, and the destination did not say which: the request is one dead letter. */
  | { readonly status: "partial"; readonly rejected: number; readonly reason: string };

/** Takes the outcome of one step, such as `dns`, `connection`, `tls` or `auth`, for one address. No secrets. */
export type ProbeReport = (address: string, step: string, outcome: "ok" | "warning" | "failed", detail: string) => void;

export interface RequestLimits {
  /** The most events in a request. Default: 2,048. */
  readonly events?: number | undefined;
  /** The most record bytes in a request, unless one event is larger. Default: 4 MB. */
  readonly bytes?: number | undefined;
  /** Requests in flight for each queue. Default: 1, which keeps the order. */
  readonly concurrency?: number | undefined;
  /**
   * Asks for few, large requests: one leaves when it is full or has waited this long, whatever `queue.mem.flush` and
   * `batch` say, and the queue holds one more than are in flight. Senders that wait for an answer are not kept waiting.
   */
  readonly gatherMs?: number | undefined;
}

/**
 * One instance serves every receiver. `encode` runs on the receiver's side of the queue and the rest on the sending
 * side, so the two must share no state that changes. Batching, retries and dead letters are the host's work.
 */
export interface Exporter {
  /** Names the format of the records in dead letters. Default: the exporter's type. */
  readonly encoding?: string;
  readonly limits?: RequestLimits;
  /** Asks the host to give each event a `stableId`, which costs a hash. */
  readonly usesStableIds?: boolean;
  /**
   * Appends one event to `out`, and must not change it. May return a header: bytes that many records have in common,
   * such as an OTLP resource, and that are never changed. Return the same object for the same header. If it throws,
   * that event alone becomes a dead letter.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: an encoder without headers has no return statement
  encode(event: LogEvent, out: ByteWriter): Uint8Array | undefined | void;
  /** The parts of a request body for these records, as stored in a dead letter. Default: the records themselves. */
  frame?(records: Records): Uint8Array[];
  /** Reads certificates and the like. Must not wait for the destination, which may be down. */
  start?(): Awaitable<void>;
  /** Makes one attempt. Throwing means "retry". `signal` aborts when the time for stopping has run out. */
  send(records: Records, signal: AbortSignal): Promise<SendResult>;
  /** Like `send`, for a body that `frame` made earlier. An exporter with `frame` needs it to replay dead letters. */
  sendFramed?(body: Buffer, count: number, signal: AbortSignal): Promise<SendResult>;
  /** The signals whose payloads `sendPayload` takes. Without `logs`, a logs payload is turned into events first. */
  readonly relays?: readonly Signal[];
  /** Like `send`, for a payload. The answer is for all of it, so it is never `mixed`. */
  sendPayload?(payload: Payload, signal: AbortSignal): Promise<SendResult>;
  /** For `bulkhead test output`, after `start`: tries each address step by step, and stores nothing there. */
  probe?(report: ProbeReport, signal: AbortSignal): Promise<void>;
  /** Also follows a failed `start`. */
  close?(): Awaitable<void>;
}

export interface ExporterContext extends ComponentContext {
  /** `beats` for an `output.*` section, where some defaults differ. */
  readonly dialect: "collector" | "beats";
  readonly buffers: BufferPool;
  /** Set when it is made only for `probe`, so that `start` must change nothing: the signals of its pipelines. */
  readonly probing?: readonly Signal[];
}

export interface ExporterDefinition<Schema extends z.ZodType = z.ZodType>
  extends Definition<Schema, ExporterContext, Exporter> {
  readonly kind: "exporter";
  /** The kinds of pipeline that it can be in. Default: logs. It must list the others in `relays` too. */
  readonly signals?: readonly Signal[];
  /** What these options lack for one of `signals`, such as "needs an endpoint for traces". */
  lacks?(options: z.output<Schema>, signal: Signal): string | undefined;
}

/** The host adds `retry_on_failure`, `backoff`, `retry`, `max_retries`, `sending_queue` and `when_full` to every exporter. */
export function defineExporter<Schema extends z.ZodType>(
  definition: Omit<ExporterDefinition<Schema>, "kind">,
): ExporterDefinition<Schema> {
  return { ...definition, kind: "exporter" };
}
