import type { z } from "zod";
import type { Awaitable, ComponentContext, Definition } from "./definition.js";
import type { LogEvent } from "./event.js";
import type { Paths } from "./paths.js";
import type { SharedResources } from "./shared-resources.js";

export interface ProcessorContext extends ComponentContext {
  /** Shared within one receiver, and never with another. */
  readonly shared: SharedResources;
  /** Shared by all receivers in this thread, for what only mirrors the outside, such as a watch on a cluster. */
  readonly hostShared: SharedResources;
  /** Whether the receiver waits for room in a queue, so that older events may be yet to come. Not for each event. */
  readonly heldBack?: (() => boolean) | undefined;
}

export interface ProcessorLifecycle {
  /** Called exactly once, before the first event, with the paths of the receiver that this instance serves. */
  setPaths?(paths: Paths): Awaitable<void>;
  /** Makes the state for all events so far durable. Awaited before a checkpoint moves; if it throws, none moves. */
  flush?(): Awaitable<void>;
  /** Called exactly once, after the last event; also when a start is rolled back before or during `setPaths`. */
  close?(): Awaitable<void>;
}

export interface EventProcessor extends ProcessorLifecycle {
  /** Returns the event, or `null` to drop it. If it throws, the error is counted and logged, and the event goes on. */
  process(event: LogEvent): LogEvent | null;
}

/** A processor that has to wait for something. */
export interface BatchProcessor extends ProcessorLifecycle {
  /**
   * Returns one result for each event, in the same order. `reportError` counts and logs the failure of the event at
   * `index`, and ends the `then` or `else` that the event is in. Without an index, it ends none.
   */
  processBatch(
    events: readonly LogEvent[],
    reportError?: (error: unknown, index?: number) => void,
  ): Promise<readonly (LogEvent | null)[]>;
}

export type Processor = EventProcessor | BatchProcessor;

export interface ProcessorDefinition<Schema extends z.ZodType = z.ZodType>
  extends Definition<Schema, ProcessorContext, Processor> {
  readonly kind: "processor";
  /** Makes `when` mandatory, unless the processor stands in a `then` or `else`. */
  readonly needsCondition?: boolean;
}

/** The host adds the option `when` to every processor. */
export function defineProcessor<Schema extends z.ZodType>(
  definition: Omit<ProcessorDefinition<Schema>, "kind">,
): ProcessorDefinition<Schema> {
  return { ...definition, kind: "processor" };
}
