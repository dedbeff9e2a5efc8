import type { z } from "zod";
import type { AnalyzerDefinition } from "./analyzer.js";
import type { Awaitable, ComponentContext, Definition } from "./definition.js";
import type { LogEvent } from "./event.js";
import type { Paths } from "./paths.js";
import type { Payload, Signal } from "./payload.js";
import type { SharedResources } from "./shared-resources.js";
import type { Fields } from "./value.js";

/**
 * How a receiver learns the fate of one batch. Calls come in the order of publishing, one at a time. An event is safe
 * when every exporter confirmed it, it is synced to disk, or a processor dropped it.
 */
export interface Acknowledgement {
  /** The whole batch is safe: now, and not before, a checkpoint may move past it. */
  safe(): Awaitable<void>;
  /** The first `count` events are safe. Lets a stop in the middle of a batch repeat nothing that was confirmed. */
  partlySafe?(count: number): Awaitable<void>;
  /** The receiver stopped before the batch was safe. */
  abandoned?(): void;
}

export interface ReceiverContext extends ComponentContext {
  /** The `id` option, which names the input's state among the others in `paths.data`. */
  readonly inputId: string | undefined;
  readonly paths: Paths;
  /** From `filebeat.registry.*`: where Filebeat kept its registry, and how long a moved checkpoint may stay unsaved. */
  readonly registry: { readonly directory: string; readonly flushMs: number | undefined };
  /** Shared with the other inputs and the processors of this receiver. */
  readonly shared: SharedResources;
  /** Shared by all receivers in this thread, for what only mirrors the outside, such as a watch on a cluster. */
  readonly hostShared: SharedResources;
  /** Autodiscover started this input: there may be thousands like it, and it may never run again. */
  readonly discovered?: boolean | undefined;
  /** `--once`: read what is there, then return from `run`. */
  readonly once: boolean;
  /** Aborts when the receiver must stop producing. */
  readonly signal: AbortSignal;
  /** The inputs listed at the definition's `inputsAt`, created but not started. */
  readonly inputs: readonly Input[];
  /**
   * Processes and encodes a batch, and resolves when the queue has taken it: await it before producing more. The host
   * empties the array, takes over each `LogEvent`, and copies plain objects. An empty batch is acknowledged in its turn.
   * Rejects with `StoppedError` when the time for stopping has run out.
   */
  publish(events: (LogEvent | object)[], acknowledgement?: Acknowledgement): Promise<void>;
  /** The kinds of pipeline that the receiver is in. */
  readonly signals: ReadonlySet<Signal>;
  /** Whether logs would be turned into events anyway, for a processor or an exporter: then `publish` is cheaper. */
  readonly needsEvents: boolean;
  /** Like `publish`, for a payload of one of `signals`. The bytes are copied before it returns. */
  relay(payload: Payload, acknowledgement?: Acknowledgement): Promise<void>;
  /** Whether `publish` or `relay` would have to wait now. A listener then tells its sender to retry later. */
  isFull(signal?: Signal): boolean;
  /** Adds to a named counter in the receiver's statistics: whatever is skipped, cut or repaired is counted. */
  count(name: string, amount?: number): void;
}

/** The host calls these in the order written, each at most once. `stop` and `close` also follow a failed `start`. */
export interface Receiver {
  /** Opens state and sockets. If it throws, the start of the host is rolled back. */
  start?(): Awaitable<void>;
  /** Produces until the input ends or `signal` aborts. If it throws, this receiver has failed; others go on. */
  run?(): Promise<void>;
  /** What it reads is gone, as a container that has ended: read what is there, then return from `run`. Default: stop. */
  finish?(): void;
  /**
   * Another input will go on from its checkpoints: from now on, read only what that one could not, such as a removed
   * file. Resolves when all that was published is safe. It may be called again, and overrides `finish`.
   */
  pause?(): Promise<void>;
  /** Stops producing; `signal` has aborted. Acknowledgements keep arriving. */
  stop?(): Awaitable<void>;
  /** Called after the last acknowledgement: saves checkpoints and lets go of everything. */
  close?(): Awaitable<void>;
  /** What an operator may want to know now, such as the bytes behind per file. Shown in `host.stats()`. */
  status?(): Fields;
  /** Serves `host.publish`: resolves when the events are safe. */
  accept?(events: LogEvent[]): Promise<void>;
}

/** A receiver inside another, with its own processors. The host stops and closes it with its parent. */
export interface Input {
  readonly id: string;
  start(): Promise<void>;
  /** Resolves when the input has ended. One that fails is reported and, unless under `--once`, started again. */
  run(): Promise<void>;
}

export interface ReceiverDefinition<Schema extends z.ZodType = z.ZodType>
  extends Definition<Schema, ReceiverContext, Receiver> {
  readonly kind: "receiver";
  /** Its options are the body of a Beats config, with a list of inputs at this dotted key. */
  readonly inputsAt?: string;
  /** Its inputs are these and not the catalog's receivers. Each names its type under `key`. */
  readonly inputTypes?: {
    readonly key: string;
    readonly loaders: Record<string, () => Promise<ReceiverDefinition>>;
    /** The catalog's analyzers are types too, and the list may also be a map from types to options. */
    ofAnalyzer?(analyzer: AnalyzerDefinition): ReceiverDefinition;
    /** Sections beside the list, each of which is an input of the type with its name. */
    readonly beside?: readonly string[];
    /** Why these two inputs, each with its checked options, cannot both be there. */
    clash?(...inputs: { readonly definition: ReceiverDefinition; readonly options: unknown }[]): string | undefined;
  };
  /** The analyzer that this input stands for. The input is made anew for each config, and a reload knows it by this. */
  readonly analyzer?: AnalyzerDefinition;
  /** Its options are the body of this Beat's config, and this is its `agent.type`. Implied by `inputsAt`. */
  readonly beat?: string;
  /** With these options it reads something once and keeps no checkpoint, so it is not started again when it fails. */
  singlePass?(options: z.output<Schema>): boolean;
  /** The kinds of pipeline that it can be in. Default: logs. */
  readonly signals?: readonly Signal[];
  /** Turns a logs payload that it relayed, perhaps in an earlier run, into exactly `count` events. */
  expand?(payload: Payload): LogEvent[];
  /** It uses something that only the main thread has, such as standard input. */
  readonly mainThreadOnly?: boolean;
  /** Its senders wait for each acknowledgement, so by default the queue does not wait for a fuller batch. */
  readonly interactive?: boolean;
}

/** The host adds `path`, `queue`, `processors` and the common input options to every receiver. */
export function defineReceiver<Schema extends z.ZodType>(
  definition: Omit<ReceiverDefinition<Schema>, "kind">,
): ReceiverDefinition<Schema> {
  return { ...definition, kind: "receiver" };
}
