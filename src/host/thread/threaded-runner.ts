import { describeError, QueueFullError, StoppedError } from "../../component/errors.js";
import type { LogEvent } from "../../component/event.js";
import type { Logger } from "../../component/logger.js";
import { sleep } from "../../component/sleep.js";
import type { ReceiverSettings, ThreadSettings } from "../../config/settings.js";
import type { HostParts, Runner } from "../runner.js";
import { continued, emptyStats, type ReceiverState, type ReceiverStats } from "../stats.js";
import { type Deadline, settlesBy, sharedController } from "../stopping.js";
import type { TapPoll } from "../tap/taps.js";
import { Outbox } from "./outbox.js";
import type { Blueprint } from "./protocol.js";
import { Thread } from "./thread.js";

const FIRST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 30_000;
/** A thread that has lived this long starts its backoff afresh. */
const STEADY_MS = 60_000;
/** `--once` has to end, so it gives up on a thread that has failed this often in a row. */
const MOST_FAILURES_IN_ONE_PASS = 5;
/** What the thread's own stop leaves for its answer and its exit. */
const ANSWER_MS = 100;

/** Runs a receiver in a thread, and in a new one whenever that ends unasked. */
export class ThreadedRunner implements Runner {
  readonly settings: ReceiverSettings;
  readonly #host: HostParts;
  readonly #blueprint: Blueprint;
  readonly #logger: Logger;
  readonly #stopping = sharedController();
  readonly #outbox: Outbox;
  /** The counts of the threads before this one. */
  #earlier: ReceiverStats;
  #thread: Thread | undefined;
  #state: ReceiverState = "created";
  #failure: string | undefined;
  #stopped: Promise<void> | undefined;

  constructor(settings: ReceiverSettings, host: HostParts, blueprint: Blueprint, earlier = emptyStats()) {
    this.settings = settings;
    this.#host = host;
    this.#blueprint = blueprint;
    this.#earlier = earlier;
    this.#logger = host.logs.for(settings.id);
    this.#outbox = new Outbox(
      (settings.thread as ThreadSettings).memoryBytes / 4,
      (request) => (this.#thread as Thread).request(request),
      (reason) => this.#logger.error(`an event lost its objects: ${reason}`),
    );
  }

  get failures(): ReadonlyMap<string, string> {
    const failures = new Map(this.#thread?.status?.failures);
    return this.#failure === undefined ? failures : failures.set(this.settings.id, this.#failure);
  }

  async start(): Promise<void> {
    if (this.#stopped !== undefined) throw new StoppedError(`${this.settings.id} was stopped before it had started`);
    this.#earlier = continued(this.#earlier, this.#thread?.status?.stats);
    this.#thread = new Thread(this.settings, this.settings.thread as ThreadSettings, this.#host, this.#blueprint);
    try {
      await this.#thread.request({ type: "start" });
    } catch (error) {
      // Only a stop that was asked for is an orderly end.
      throw error instanceof StoppedError && this.#stopped === undefined ? new Error(error.message) : error;
    }
  }

  async run(): Promise<void> {
    const { signal } = this.#stopping;
    for (let failures = 0; !signal.aborted; ) {
      const began = performance.now();
      const reason = await this.#runThread(failures > 0);
      if (reason === undefined || signal.aborted) break;
      failures = performance.now() - began > STEADY_MS ? 1 : failures + 1;
      this.#failure = reason;
      if (this.#host.once && failures >= MOST_FAILURES_IN_ONE_PASS) {
        this.#logger.error(`its thread has failed ${failures} times, and is not started again: ${reason}`);
        break;
      }
      const wait = Math.min(FIRST_WAIT_MS * 2 ** (failures - 1), LONGEST_WAIT_MS);
      this.#logger.error(`its thread is restarted from its checkpoints, because ${reason}`, { restart_in_ms: wait });
      this.#count("thread_restarts", 1);
      await sleep(wait, signal);
    }
    if (this.#stopped !== undefined) return this.#stopped;
    this.#state = "finished";
  }

  async accept(events: LogEvent[]): Promise<void> {
    if (this.#thread === undefined || this.#state !== "running" || this.#failure !== undefined || this.#stopped) {
      throw new StoppedError(`${this.settings.id} is not running${this.#failure ? `: ${this.#failure}` : ""}`);
    }
    const answered = this.#outbox.add(events);
    if (answered !== undefined) return answered;
    const { id } = this.settings;
    this.#count("events_refused", events.length);
    throw new QueueFullError(`the thread of ${id} is full; await publish(), raise memory_limit, or try again later`);
  }

  fail(reason: string): void {
    this.#failure = reason;
    this.#logger.error(`cannot start: ${reason}`);
  }

  stop(deadline: Deadline): Promise<void> {
    this.#stopped ??= this.#stop(deadline);
    return this.#stopped;
  }

  async tap(poll: TapPoll): Promise<readonly string[]> {
    return (await this.#thread?.ask({ type: "tap", poll }).catch(() => undefined)) ?? [];
  }

  stats(): ReceiverStats {
    const stats = continued(this.#earlier, this.#thread?.status?.stats);
    const failed = this.#failure !== undefined || stats.state === "failed";
    return { ...stats, state: failed ? "failed" : this.#state, error: this.#failure ?? stats.error };
  }

  successor(): Runner {
    return new ThreadedRunner(this.settings, this.#host, this.#blueprint, this.stats());
  }

  #count(name: string, amount: number): void {
    this.#earlier.counters[name] = (this.#earlier.counters[name] ?? 0) + amount;
  }

  /** Resolves with nothing when the receiver has finished, and with the reason when its thread is gone. */
  async #runThread(restart: boolean): Promise<string | undefined> {
    try {
      if (restart) await this.start();
      this.#failure = undefined;
      if (this.#stopped === undefined) this.#state = "running";
      await this.#thread?.request({ type: "run" });
      return undefined;
    } catch (error) {
      if (this.#stopped !== undefined) return undefined;
      this.#thread?.end(`it cannot start: ${describeError(error)}`);
      // A thread that is stuck in a system call cannot be ended, and must not hold up a stop.
      const stopping = new Promise<undefined>((resolve) => {
        const stop = (): void => resolve(undefined);
        this.#stopping.signal.addEventListener("abort", stop);
        void this.#thread?.ended.then(() => this.#stopping.signal.removeEventListener("abort", stop));
      });
      return Promise.race([this.#thread?.ended, stopping]);
    }
  }

  async #stop(deadline: Deadline): Promise<void> {
    this.#stopping.abort();
    this.#outbox.send();
    const thread = this.#thread;
    if (thread !== undefined) {
      const timeoutMs = Math.max(0, deadline.ends - performance.now() - 2 * ANSWER_MS);
      const stopped = thread.request({ type: "stop", timeoutMs }).catch((error: unknown) => {
        this.#failure ??= describeError(error);
      });
      if (!(await settlesBy(Math.max(deadline.ends - ANSWER_MS, performance.now() + 500), stopped))) {
        this.#failure = "shutdown_timeout ran out while stopping its thread";
        this.#logger.error(this.#failure);
      }
      thread.end("it was stopped");
      await settlesBy(performance.now() + 5 * ANSWER_MS, thread.ended);
    }
    this.#state = "stopped";
  }
}
