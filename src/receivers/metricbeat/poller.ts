import type { Awaitable } from "../../component/definition.js";
import { describeError } from "../../component/errors.js";
import { LogEvent } from "../../component/event.js";
import type { ReceiverContext } from "../../component/receiver.js";
import { MAX_TIMER_MS, sleep } from "../../component/sleep.js";
import { Timestamp } from "../../component/timestamp.js";
import { type Fields, mergeFields } from "../../component/value.js";
import type { ModuleOptions } from "./options.js";

/** A fetch may start late by this part of a period, as after one whose timeout was the whole period. */
const LATENESS = 0.25;
/** For a fetch that has just been aborted to close what it had open. */
const WIND_DOWN_MS = 100;

/** Gives the events of one metricset from what was fetched. An `Error` stands for a part that could not be read. */
export type Sample<Name extends string> = (metricset: Name) => (Fields | Error)[];

/** One thing to fetch each period, which may serve several metricsets. */
export interface Job<Name extends string> {
  readonly metricsets: readonly Name[];
  /** For `service.address`, so without credentials. */
  readonly address?: string | undefined;
  /** Runs once before the first fetch, outside its time limit. Never rejects. */
  prepare?(signal: AbortSignal): Promise<void>;
  /** `signal` aborts at the timeout and at a stop. Errors become events, so they must hold no secret. */
  fetch(signal: AbortSignal): Awaitable<Sample<Name>>;
}

interface Progress {
  fetches: number;
  failures: number;
  /** Of the last fetch. */
  error: string | undefined;
  /** A fetch has not returned, though its time may be over. */
  busy: boolean;
}

/** Runs the jobs of one module, each on its own, so that a slow one delays no other. */
export class Poller<Name extends string> {
  readonly #module: string;
  readonly #options: ModuleOptions;
  readonly #context: ReceiverContext;
  readonly #progress = new Map<Job<Name>, Progress>();

  constructor(module: string, options: ModuleOptions, context: ReceiverContext) {
    this.#module = module;
    this.#options = options;
    this.#context = context;
  }

  get timeoutMs(): number {
    return Math.min(this.#options.timeout ?? this.#options.period, MAX_TIMER_MS);
  }

  async run(jobs: readonly Job<Name>[]): Promise<void> {
    await Promise.all(jobs.map((job) => this.#repeat(job)));
  }

  status(): Fields {
    const targets = [...this.#progress].map(([{ metricsets, address }, { fetches, failures, error }]) => ({
      metricsets: [...new Set(metricsets)],
      ...(address !== undefined && { address }),
      fetches,
      failures,
      ...(error !== undefined && { error }),
    }));
    return { targets };
  }

  /** Adds what all events of a module have. `fetched` is absent for an event that no period brought. */
  event(metricset: Name, fields: Fields, time: Timestamp, fetched?: { job: Job<Name>; nanos: number }): LogEvent {
    const module = this.#module;
    const common = {
      event: { module, dataset: `${module}.${metricset}`, duration: fetched?.nanos },
      metricset: { name: metricset, period: fetched && Math.round(this.#options.period) },
      service: { type: module, address: fetched?.job.address, name: this.#options.service.name },
    };
    mergeFields(fields, common, false);
    return new LogEvent(fields, time);
  }

  async #repeat(job: Job<Name>): Promise<void> {
    const { signal, once } = this.#context;
    const { period } = this.#options;
    const progress: Progress = { fetches: 0, failures: 0, error: undefined, busy: false };
    this.#progress.set(job, progress);
    await job.prepare?.(signal);
    for (let due = performance.now(); !signal.aborted; ) {
      const events = await this.#collect(job, progress);
      if (signal.aborted) return;
      if (events.length > 0) await this.#context.publish(events);
      if (once) return;
      // Periods that passed during the fetch, or behind a full queue, are not made up for.
      const missed = Math.max(0, Math.floor((performance.now() - due) / period - LATENESS));
      if (missed > 0) this.#context.count("periods_skipped", missed);
      due += (missed + 1) * period;
      do await sleep(Math.max(0, due - performance.now()), signal);
      while (due - performance.now() > 1 && !signal.aborted);
    }
  }

  async #collect(job: Job<Name>, progress: Progress): Promise<LogEvent[]> {
    const time = Timestamp.now();
    const began = performance.now();
    const sample = await this.#fetch(job, progress).catch((error: unknown) => () => [asError(error)]);
    if (this.#context.signal.aborted) return [];
    const fetched = { job, nanos: Math.round((performance.now() - began) * 1e6) };
    let failure: string | undefined;
    const events = [...new Set(job.metricsets)].flatMap((metricset) =>
      partsOf(sample, metricset).map((part) => {
        if (!(part instanceof Error)) return this.event(metricset, part, time, fetched);
        failure = describeError(part);
        return this.event(metricset, { error: { message: failure } }, time, fetched);
      }),
    );
    this.#record(job, progress, failure);
    return events;
  }

  async #fetch(job: Job<Name>, progress: Progress): Promise<Sample<Name>> {
    const { signal } = this.#context;
    if (progress.busy) await sleep(WIND_DOWN_MS, signal);
    signal.throwIfAborted();
    if (progress.busy) throw new Error("an earlier fetch has still not returned");
    const limit = new AbortController();
    const stop = (): void => limit.abort(new Error("the module was stopped"));
    const expire = (): void => limit.abort(new Error(`no answer within the timeout of ${this.timeoutMs} ms`));
    const timer = setTimeout(expire, this.timeoutMs);
    signal.addEventListener("abort", stop);
    try {
      return await new Promise((resolve, reject) => {
        limit.signal.addEventListener("abort", () => reject(limit.signal.reason));
        progress.busy = true;
        (async () => job.fetch(limit.signal))()
          .finally(() => {
            progress.busy = false;
          })
          .then(resolve, reject);
      });
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", stop);
    }
  }

  #record({ metricsets, address }: Job<Name>, progress: Progress, failure: string | undefined): void {
    const { logger } = this.#context;
    const what = `${this.#module} ${metricsets.join(", ")}${address === undefined ? "" : ` from ${address}`}`;
    progress.fetches++;
    if (failure !== undefined) {
      progress.failures++;
      this.#context.count("fetches_failed");
      if (failure !== progress.error) logger.warn(`cannot fetch ${what}: ${failure}`);
    } else if (progress.error !== undefined) {
      logger.info(`fetching ${what} works again`);
    }
    progress.error = failure;
  }
}

function partsOf<Name extends string>(sample: Sample<Name>, metricset: Name): (Fields | Error)[] {
  try {
    return sample(metricset);
  } catch (error) {
    return [asError(error)];
  }
}

function asError(error: unknown): Error {
  return error instanceof Error ? error : new Error(String(error));
}
