import { BufferPool } from "../component/buffer-pool.js";
import { describeError, StoppedError } from "../component/errors.js";
import { EncryptionKeyError } from "../component/keyring.js";
import { SharedResources } from "../component/shared-resources.js";
import type { HostSettings } from "../config/settings.js";
import { suggest } from "../config/suggest.js";
import { Buckets } from "./buckets.js";
import type { Subscribers } from "./events.js";
import type { Logs } from "./logs/logs.js";
import { Outlets } from "./outlets.js";
import { excessOf } from "./pipeline.js";
import { exporterIdsOf, type Generation, type Recipe, settingsOf } from "./reload/generation.js";
import type { HostParts, Runner } from "./runner.js";
import { type Counts, type HostStats, sumOfCounts } from "./stats.js";
import { Deadline, settlesBy, Waiters } from "./stopping.js";
import { type Supervision, Supervisor } from "./supervisor.js";

/** Once the host runs, a start that hangs would stand in the way of every later reload. */
const LONGEST_START_MS = 60_000;

/** The receivers and exporters that a host has at the moment. */
export class Lineup {
  readonly parts: HostParts;
  readonly outlets: Outlets;
  readonly runners = new Map<string, Runner>();
  readonly #supervisors = new Map<string, Supervisor>();
  readonly #supervision: Supervision;
  readonly #waiters = new Waiters();
  #generation: Generation;
  #settings: HostSettings;
  /** What the receivers that are gone have left. */
  #retired: Counts = sumOfCounts([]);
  readonly #retiredFailures = new Set<string>();
  #active = 0;
  #running = false;
  #stopping = false;
  #ended = false;

  constructor(generation: Generation, logs: Logs, once: boolean, subscribers: Subscribers) {
    const buffers = new BufferPool();
    const count = (): number => Math.max(1, this.#generation.receivers.size);
    this.#generation = generation;
    this.#settings = settingsOf(generation);
    this.outlets = new Outlets(buffers, logs);
    this.parts = {
      outlets: this.outlets.byId,
      buffers,
      buckets: new Buckets(),
      shared: new SharedResources(),
      logs,
      once,
      get receivers() {
        return count();
      },
    };
    this.#supervision = {
      parts: this.parts,
      deadline: () => this.deadline(),
      openExporters: async (recipe) => {
        for (const id of exporterIdsOf(recipe)) await this.openExporter(id);
      },
      awaitStart: (starting) => this.awaitStart(starting),
      busyWith: (work) => void this.busyWith(work),
      replaced: (runner) => this.runners.set(runner.settings.id, runner),
      tell: (event) => subscribers.tell(event),
    };
    for (const recipe of generation.receivers.values()) this.add(recipe);
  }

  get generation(): Generation {
    return this.#generation;
  }

  set generation(generation: Generation) {
    this.#generation = generation;
    this.#settings = settingsOf(generation);
  }

  get settings(): HostSettings {
    return this.#settings;
  }

  get running(): boolean {
    return this.#running;
  }

  get ended(): boolean {
    return this.#ended;
  }

  supervisor(id: string): Supervisor {
    const supervisor = this.#supervisors.get(id);
    if (supervisor !== undefined) return supervisor;
    throw new RangeError(`no receiver "${id}" is in a pipeline${suggest(id, this.#supervisors.keys())}`);
  }

  add(recipe: Recipe): Supervisor {
    const supervisor = new Supervisor(recipe, this.#supervision);
    this.#supervisors.set(supervisor.id, supervisor);
    this.runners.set(supervisor.id, supervisor.runner);
    return supervisor;
  }

  /** Forgets a receiver that has stopped. Its counts stay in the totals. */
  retire(supervisor: Supervisor): void {
    this.#retired = sumOfCounts([this.#retired, { ...supervisor.runner.stats(), queued: 0 }]);
    this.#supervisors.delete(supervisor.id);
    this.runners.delete(supervisor.id);
    this.parts.logs.forget(supervisor.id);
    supervisor.noteRemoval();
  }

  /** Stops a receiver for good or for a change. A failure to save or to close is remembered until the end. */
  async stop(supervisor: Supervisor): Promise<void> {
    const { runner } = supervisor;
    // With `once` nothing is retried, so an earlier failure stands too.
    const before = new Set(this.parts.once ? [] : runner.failures.keys());
    await supervisor.stop(this.deadline());
    for (const id of runner.failures.keys()) if (!before.has(id)) this.#retiredFailures.add(id);
  }

  openExporter(id: string): Promise<void> {
    this.checkAlive();
    const recipe = this.#generation.exporters.get(id);
    if (recipe === undefined) throw new StoppedError(`${id} is no longer in a pipeline`);
    return this.outlets.open(recipe.settings, () => this.deadline());
  }

  /**
   * Starts the exporters, then opens these receivers. Throws for the first that cannot start, unless `excuse` is true
   * of its error. Resolves with those that are ready to run.
   */
  async open(ids: readonly string[], excuse: (error: unknown) => boolean): Promise<Supervisor[]> {
    for (const id of this.#generation.exporters.keys()) {
      await this.step(id, () => this.awaitStart(this.openExporter(id)));
    }
    this.#warnOfExcess(ids);
    const open = (id: string): Promise<void> => this.supervisor(id).open(this.#generation.receivers.get(id));
    this.checkAlive();
    // Threads take a moment to load, which they can do side by side.
    const threads = ids.filter((id) => this.#generation.receivers.get(id)?.settings.thread !== undefined);
    const begun = new Map(threads.map((id) => [id, open(id)]));
    void Promise.allSettled(begun.values());
    const ready: Supervisor[] = [];
    for (const id of ids) {
      await this.step(id, async () => {
        try {
          await (begun.get(id) ?? open(id));
          ready.push(this.supervisor(id));
        } catch (error) {
          if (this.#stopping || !excuse(error)) throw error;
          await this.supervisor(id).giveUp(error);
        }
      });
    }
    this.checkAlive();
    return ready;
  }

  /** An exporter's limits are known only once it is made. */
  #warnOfExcess(ids: readonly string[]): void {
    const pipelines = ids.flatMap((id) => this.#generation.receivers.get(id)?.settings.pipelines ?? []);
    for (const outlet of this.outlets.byId.values()) {
      const its = pipelines.filter(({ exporters }) => exporters.some(({ id }) => id === outlet.id));
      const messages = new Set(its.flatMap((pipeline) => excessOf(pipeline, outlet)));
      for (const message of messages) this.parts.logs.for(outlet.id).warn(message);
    }
  }

  async start(announce: (ready: number) => void): Promise<void> {
    const ids = [...this.#supervisors.keys()];
    // A wrong key concerns one receiver's stored data, and is no reason to hold up the logs of the others.
    const ready = await this.open(ids, (error) => error instanceof EncryptionKeyError && ids.length > 1);
    this.checkAlive();
    announce(ready.length);
    this.#running = true;
    for (const supervisor of ready) supervisor.run();
    this.#waiters.check();
  }

  /** One part of a start, whose error names `what`. */
  async step(what: string, work: () => Promise<unknown>): Promise<void> {
    this.checkAlive();
    try {
      await work();
    } catch (error) {
      throw error instanceof StoppedError
        ? error
        : new Error(`${what} cannot start: ${describeError(error)}`, { cause: error });
    }
  }

  checkAlive(): void {
    if (!this.#stopping) return;
    throw new StoppedError(this.#running ? "the host is not running" : "the host was shut down before it had started");
  }

  /** A component that never finishes starting must not keep the caller waiting after a shutdown. */
  async awaitStart(starting: Promise<unknown>): Promise<void> {
    let settled = false;
    const work = starting.finally(() => {
      settled = true;
      this.#waiters.check();
    });
    const over = Promise.race([work, this.#waiters.until(() => settled || this.#ended)]);
    if (this.#running && !(await settlesBy(performance.now() + LONGEST_START_MS, over))) {
      settled = true;
      throw new Error(`it has not started within ${LONGEST_START_MS / 1000}s`);
    }
    await over;
    if (!settled) throw new StoppedError("the host was shut down before it had started");
    await work;
  }

  /** The host has not finished while `work` is under way. */
  async busyWith<Result>(work: Promise<Result>): Promise<Result> {
    this.#active++;
    try {
      return await work;
    } finally {
      this.#active--;
      this.#waiters.check();
    }
  }

  /** With no receiver at all it goes on waiting, since one may be added. */
  finished(): Promise<void> {
    const waitsForOne = (): boolean => this.#supervisors.size === 0 && !this.parts.once;
    return this.#waiters.until(() => this.#ended || (this.#running && this.#active === 0 && !waitsForOne()));
  }

  /** For a stop after which the process goes on. */
  deadline(): Deadline {
    return new Deadline(this.#settings.shutdownTimeoutMs, !this.#stopping);
  }

  async shutdown(deadline: Deadline): Promise<void> {
    this.#stopping = true;
    const stopped = Promise.all([...this.#supervisors.values()].map((supervisor) => supervisor.stop(deadline)));
    // Exporters outlive the sending, and need not wait for a receiver that hangs in `close`.
    await settlesBy(deadline.acknowledgingEnds, stopped);
    await Promise.all([stopped, this.outlets.closeAll(deadline)]);
  }

  end(): void {
    this.#ended = true;
    this.#waiters.check();
  }

  stats(): HostStats {
    const runners = [...this.runners.values()];
    const receivers = new Map(runners.map((runner) => [runner.settings.id, runner.stats()]));
    const failing = runners.flatMap(({ failures }) => [...failures.keys()]);
    return {
      ...sumOfCounts([this.#retired, ...receivers.values()]),
      failed: [...new Set([...failing, ...this.#retiredFailures, ...this.outlets.failed])],
      receivers: Object.fromEntries(receivers),
    };
  }
}
