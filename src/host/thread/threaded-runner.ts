import { describeError, QueueFullError, StoppedError } from "../../component/errors.js";
import type { LogEvent } from "../../component/event.js";
import type { Logger } from "../../component/logger.js";
import type { ReceiverSettings, ThreadSettings } from "../../config/settings.js";
import type { HostParts, Runner } from "../runner.js";
import { continued, emptyStats, type ReceiverState, type ReceiverStats } from "../stats.js";
import { type Deadline, SALVAGE_MS, settlesBy } from "../stopping.js";
import type { TapPoll } from "../tap/taps.js";
import { Outbox } from "./outbox.js";
import type { Blueprint } from "./protocol.js";
import { Thread } from "./thread.js";

/** What the thread's own stop leaves for its answer and its exit. */
const ANSWER_MS = 100;

/** One run of one receiver in a thread of its own. */
export class ThreadedRunner implements Runner {
  readonly settings: ReceiverSettings;
  readonly #host: HostParts;
  readonly #blueprint: Blueprint;
  readonly #logger: Logger;
  readonly #outbox: Outbox;
  /** The counts of the runs before this one. */
  readonly #earlier: ReceiverStats;
  #thread: Thread | undefined;
  #state: ReceiverState = "created";
  #failure: string | undefined;
  #crashed = false;
  #stopped: Promise<void> | undefined;

  constructor(settings: ReceiverSettings, host: HostParts, blueprint: Blueprint, earlier = emptyStats()) {
    this.settings = settings;
    this.#host = host;
    this.#blueprint = blueprint;
    this.#earlier = continued(earlier);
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

  get crashed(): boolean {
    return this.#crashed;
  }

  async start(): Promise<void> {
    if (this.#stopped !== undefined) throw new StoppedError(`${this.settings.id} was stopped before it had started`);
    this.#thread = new Thread(this.settings, this.settings.thread as ThreadSettings, this.#host, this.#blueprint);
    try {
      await this.#thread.request({ type: "start" });
    } catch (error) {
      // Only a stop that was asked for is an orderly end.
      throw error instanceof StoppedError && this.#stopped === undefined ? new Error(error.message) : error;
    }
  }

  async run(): Promise<void> {
    const thread = this.#thread;
    if (this.#stopped !== undefined || thread === undefined) return this.#stopped;
    this.#state = "running";
    try {
      await thread.request({ type: "run" });
    } catch (error) {
      if (this.#stopped !== undefined) return this.#stopped;
      this.#crashed = true;
      this.#failure = thread.end(`it cannot run: ${describeError(error)}`);
      this.#host.failed?.();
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

  #count(name: string, amount: number): void {
    this.#earlier.counters[name] = (this.#earlier.counters[name] ?? 0) + amount;
  }

  async #stop(deadline: Deadline): Promise<void> {
    this.#outbox.send();
    const thread = this.#thread;
    if (thread !== undefined) {
      const { ends, salvages } = deadline;
      const timeoutMs = Math.max(0, ends - performance.now() - 2 * ANSWER_MS - (salvages ? SALVAGE_MS : 0));
      const stopped = thread.request({ type: "stop", timeoutMs, salvages }).catch((error: unknown) => {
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
