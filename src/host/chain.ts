import type { Condition } from "../component/condition.js";
import { describeError, PathsAlreadySetError, PathsNotSetError, ProcessorClosedError } from "../component/errors.js";
import { LogEvent } from "../component/event.js";
import type { Logger } from "../component/logger.js";
import type { Paths } from "../component/paths.js";
import type { BatchProcessor, EventProcessor, Processor } from "../component/processor.js";
import type { SharedResources } from "../component/shared-resources.js";
import type { Step } from "../config/settings.js";
import { PROCESSOR_FAILED } from "./logs/public-text.js";

const WARNING_INTERVAL_MS = 10_000;

/** A batch on its way through processors. A dropped event leaves `null`, so that positions keep their meaning. */
export type Slots = (LogEvent | null)[];

/** Sees an event as a processor left it, and whether that kept it. */
export type Watcher = (processorId: string, event: LogEvent, kept: boolean) => void;

export interface ChainContext {
  readonly shared: SharedResources;
  readonly hostShared: SharedResources;
  readonly heldBack?: () => boolean;
  loggerFor(processorId: string): Logger;
  countError(): void;
}

interface Instance {
  readonly id: string;
  readonly processor: Processor;
  readonly logger: Logger;
  readonly trouble: { errors: number; warnedAt: number };
}

interface Branch {
  readonly condition: Condition;
  readonly ifTrue: readonly Stage[];
  readonly ifFalse: readonly Stage[];
}

type Stage = Instance | Branch;

/** One receiver's own instances of a list of processors. It keeps them in a flat list too, for their lifecycle. */
export class Chain {
  readonly #name: string;
  readonly #context: ChainContext;
  readonly #instances: Instance[] = [];
  #stages: readonly Stage[] = [];
  #waits = false;
  #state: "created" | "starting" | "ready" | "closed" = "created";
  #lastBatch: Promise<unknown> = Promise.resolve();
  /** Whether the stage that has just run met an error. */
  #failed = false;

  constructor(name: string, context: ChainContext) {
    this.#name = `the processors of ${name}`;
    this.#context = context;
  }

  /** Apart from the constructor, so that `close` can follow a failure halfway. */
  build(steps: readonly Step[]): void {
    this.#stages = this.#create(steps);
  }

  get empty(): boolean {
    return this.#stages.length === 0;
  }

  get closed(): boolean {
    return this.#state === "closed";
  }

  async setPaths(paths: Paths): Promise<void> {
    if (this.#state === "closed") throw new ProcessorClosedError(this.#name);
    if (this.#state !== "created") throw new PathsAlreadySetError(this.#name);
    this.#state = "starting";
    for (const { id, processor } of this.#instances) {
      try {
        if (this.#state === "starting") await processor.setPaths?.(paths);
      } catch (error) {
        throw new Error(`the processor ${id} cannot start`, { cause: error });
      }
    }
    if (this.#state === "starting") this.#state = "ready";
  }

  /** Works in place. Returns a promise only if a processor has to wait; such batches run one after another. */
  run(slots: Slots, watcher?: Watcher): Promise<void> | undefined {
    this.#checkReady();
    const stages = watcher === undefined ? this.#stages : watched(this.#stages, watcher);
    if (this.#waits) {
      const positions = slots.map((_, position) => position);
      const done = this.#lastBatch.then(() => this.#runStages(stages, slots, positions, false));
      this.#lastBatch = done.catch(() => undefined);
      return done.then(() => undefined);
    }
    for (let index = stages.length === 0 ? slots.length : 0; index < slots.length; index++) {
      const event = slots[index] as LogEvent | null;
      if (event !== null) slots[index] = this.#runEvent(stages, event, false);
    }
    return undefined;
  }

  async flush(): Promise<void> {
    if (this.#state === "closed") throw new ProcessorClosedError(this.#name);
    for (const { processor } of this.#instances) if (processor.flush !== undefined) await processor.flush();
  }

  /** Closes every instance, whatever the others do. Resolves with the ids of those that failed. */
  async close(): Promise<string[]> {
    if (this.#state === "closed") return [];
    this.#state = "closed";
    const failed: string[] = [];
    await Promise.all(
      this.#instances.map(async ({ id, processor, logger }) => {
        try {
          await processor.close?.();
        } catch (error) {
          logger.error(`cannot close: ${describeError(error)}`);
          failed.push(id);
        }
      }),
    );
    return failed;
  }

  #create(steps: readonly Step[]): Stage[] {
    return steps.map((step): Stage => {
      if ("condition" in step) {
        return { condition: step.condition, ifTrue: this.#create(step.ifTrue), ifFalse: this.#create(step.ifFalse) };
      }
      const { id, definition, options } = step;
      const logger = this.#context.loggerFor(id);
      const instance = {
        id,
        logger,
        trouble: { errors: 0, warnedAt: Number.NEGATIVE_INFINITY },
        processor: definition.create(options, {
          id,
          logger,
          shared: this.#context.shared,
          hostShared: this.#context.hostShared,
          heldBack: this.#context.heldBack,
        }),
      };
      this.#instances.push(instance);
      this.#waits ||= "processBatch" in instance.processor;
      return instance;
    });
  }

  #checkReady(): void {
    if (this.#state === "closed") throw new ProcessorClosedError(this.#name);
    if (this.#state !== "ready") throw new PathsNotSetError(this.#name);
  }

  /** As in Beats, an error ends the branch that it is in, and the outermost list goes on. */
  #runEvent(stages: readonly Stage[], input: LogEvent, inBranch: boolean): LogEvent | null {
    let event: LogEvent | null = input;
    this.#failed = false;
    for (let index = 0; index < stages.length && event !== null; index++) {
      const stage = stages[index] as Stage;
      if ("processor" in stage) event = this.#process(stage, event);
      else event = this.#runEvent(stage.condition(event) ? stage.ifTrue : stage.ifFalse, event, true);
      if (inBranch && this.#failed) break;
    }
    return event;
  }

  #process(instance: Instance, event: LogEvent): LogEvent | null {
    this.#failed = false;
    try {
      return checked((instance.processor as EventProcessor).process(event));
    } catch (error) {
      this.#failed = true;
      this.#report(instance, error);
      return event;
    }
  }

  /** The same rules for a chain that waits, stage by stage. Resolves with the positions that met an error. */
  async #runStages(stages: readonly Stage[], slots: Slots, all: number[], inBranch: boolean): Promise<Set<number>> {
    const failed = new Set<number>();
    for (const stage of stages) {
      this.#checkReady();
      const positions = all.filter((position) => slots[position] !== null && !(inBranch && failed.has(position)));
      if (positions.length === 0) break;
      for (const position of await this.#runStage(stage, slots, positions)) failed.add(position);
    }
    return failed;
  }

  async #runStage(stage: Stage, slots: Slots, positions: number[]): Promise<number[]> {
    const at = (position: number): LogEvent => slots[position] as LogEvent;
    if (!("processor" in stage)) {
      const [yes, no]: [number[], number[]] = [[], []];
      for (const position of positions) (stage.condition(at(position)) ? yes : no).push(position);
      const failed = await this.#runStages(stage.ifTrue, slots, yes, true);
      return [...failed, ...(await this.#runStages(stage.ifFalse, slots, no, true))];
    }
    if (!("processBatch" in stage.processor)) {
      return positions.filter((position) => {
        slots[position] = this.#process(stage, at(position));
        return this.#failed;
      });
    }
    try {
      const failed: number[] = [];
      const report = (error: unknown, index = -1): void => {
        this.#report(stage, error);
        if (positions[index] !== undefined) failed.push(positions[index]);
      };
      const results = (await (stage.processor as BatchProcessor).processBatch(positions.map(at), report)).map(checked);
      if (results.length !== positions.length) throw new TypeError("processBatch() must return one result per event");
      for (let at = 0; at < positions.length; at++) slots[positions[at] as number] = results[at] ?? null;
      return failed;
    } catch (error) {
      this.#report(stage, error);
      return positions;
    }
  }

  /** A cache miss or a missing field is routine, so one warning stands for many errors. */
  #report({ trouble, logger }: Instance, error: unknown): void {
    this.#context.countError();
    const errors = ++trouble.errors;
    const now = performance.now();
    const level = now - trouble.warnedAt >= WARNING_INTERVAL_MS ? "warn" : "debug";
    if (level === "warn") trouble.warnedAt = now;
    logger[level](`${PROCESSOR_FAILED}: ${describeError(error)}`, { errors });
  }
}

/** The same stages with a look at each result, so that a batch that nobody watches has no check for each event. */
function watched(stages: readonly Stage[], watcher: Watcher): Stage[] {
  return stages.map((stage): Stage => {
    if (!("processor" in stage)) {
      return { ...stage, ifTrue: watched(stage.ifTrue, watcher), ifFalse: watched(stage.ifFalse, watcher) };
    }
    const { id, processor } = stage;
    const seen = (event: LogEvent, run: () => unknown): LogEvent | null => {
      let result: LogEvent | null = event;
      try {
        result = checked(run());
        return result;
      } finally {
        watcher(id, result ?? event, result !== null);
      }
    };
    if (!("processBatch" in processor)) {
      return { ...stage, processor: { process: (event) => seen(event, () => processor.process(event)) } };
    }
    const processBatch: BatchProcessor["processBatch"] = async (events, report) => {
      const given = [...events];
      const results = await processor.processBatch(events, report);
      for (const [index, event] of given.slice(0, results.length).entries()) seen(event, () => results[index]);
      return results;
    };
    return { ...stage, processor: { processBatch } };
  });
}

/** A forgotten `return` must not drop events. */
function checked(result: unknown): LogEvent | null {
  if (result === null || result instanceof LogEvent) return result;
  throw new TypeError("a processor must return the event, or null to drop it");
}
