import { describeError, StoppedError } from "../component/errors.js";
import type { LogEvent } from "../component/event.js";
import type { Logger } from "../component/logger.js";
import { sleep } from "../component/sleep.js";
import type { HostEvent, ReceiverEvent } from "./events.js";
import type { Recipe } from "./reload/generation.js";
import type { HostParts, Runner } from "./runner.js";
import { type Deadline, sharedController, Waiters } from "./stopping.js";
import { WaitingRoom } from "./waiting-room.js";

const FIRST_WAIT_MS = 250;
const LONGEST_WAIT_MS = 30_000;
/** A receiver that has run this long starts its backoff afresh. */
const STEADY_MS = 60_000;
/** `--once` has to end, so it gives up on a thread that has crashed this often in a row. */
const MOST_CRASHES_IN_ONE_PASS = 5;
const SETTLE_POLL_MS = 250;

/** What a supervisor needs from its host. */
export interface Supervision {
  readonly parts: HostParts;
  /** For a stop after which the process goes on. */
  deadline(): Deadline;
  /** Resolves when the exporters of the recipe run. */
  openExporters(recipe: Recipe): Promise<void>;
  /** Rejects if the start takes too long, or the host ends first. */
  awaitStart(starting: Promise<void>): Promise<void>;
  /** The host has not finished while `work` is under way. */
  busyWith(work: Promise<void>): void;
  replaced(runner: Runner): void;
  tell(event: HostEvent): void;
}

/** One receiver through all its runs, inline or in a thread. After a failure it starts it again, with backoff. */
export class Supervisor {
  readonly id: string;
  readonly #host: Supervision;
  readonly #parts: HostParts;
  readonly #logger: Logger;
  readonly #waiters = new Waiters();
  /** Those that subscribers know to have failed. */
  readonly #failedInputs = new Set<string>();
  #recipe: Recipe;
  #runner: Runner;
  #unused = true;
  /** Takes the place of `#runner` once it has started, so that a failure shows until then. */
  #opening: Runner | undefined;
  /** Aborted by `stop`. */
  #turn = sharedController();
  #room: WaitingRoom | undefined;
  #told: ReceiverEvent["state"] | undefined;

  constructor(recipe: Recipe, host: Supervision) {
    this.id = recipe.settings.id;
    this.#host = host;
    this.#parts = Object.assign(Object.create(host.parts) as HostParts, { failed: () => this.#noteFailures() });
    this.#logger = host.parts.logs.for(this.id);
    this.#recipe = recipe;
    this.#runner = recipe.make(this.#parts);
  }

  get runner(): Runner {
    return this.#runner;
  }

  /** Opens everything, and produces nothing yet. If it throws, `stop` undoes what was done. */
  async open(recipe = this.#recipe, counter?: string): Promise<void> {
    const { signal } = this.#turn;
    const fresh = this.#unused ? this.#runner : recipe.make(this.#parts, this.#runner, counter);
    this.#unused = false;
    this.#recipe = recipe;
    this.#opening = fresh;
    this.#tell("starting");
    const start = async (): Promise<void> => {
      await this.#host.openExporters(recipe);
      if (this.#opening !== fresh || signal.aborted)
        throw new StoppedError(`${this.id} was stopped before it had started`);
      await fresh.start();
    };
    try {
      await this.#host.awaitStart(start());
    } finally {
      if (this.#opening === fresh) this.#opening = undefined;
      if (!signal.aborted) {
        this.#runner = fresh;
        this.#host.replaced(fresh);
        this.#noteFailures();
      }
    }
    if (signal.aborted) throw new StoppedError(`${this.id} was stopped while it was starting`);
  }

  /** After `open`: runs it until it has finished or is stopped. */
  run(): void {
    this.#host.busyWith(this.#supervise(this.#turn.signal, true));
  }

  /** After an `open` that threw: notes why, and lets go of what it had opened. */
  async giveUp(error: unknown): Promise<void> {
    this.#runner.fail(describeError(error));
    this.#tell("failed", { error: describeError(error) });
    await this.#runner.stop(this.#host.deadline());
  }

  /** After `stop`: opens and runs it. If it cannot start, this rejects, and it is retried as after any failure. */
  async resume(recipe = this.#recipe): Promise<void> {
    const { signal } = this.#turn;
    try {
      await this.open(recipe);
    } catch (error) {
      if (!signal.aborted) await this.giveUp(error);
      this.#host.busyWith(this.#supervise(signal, false));
      throw error;
    }
    this.#host.busyWith(this.#supervise(signal, true));
  }

  /** Ends the run, and any start or wait for one. Never rejects. */
  async stop(deadline: Deadline): Promise<void> {
    this.#turn.abort();
    this.#turn = sharedController();
    this.#waiters.check();
    await Promise.all([this.#runner.stop(deadline), this.#opening?.stop(deadline)]);
    if (this.#told !== undefined && this.#told !== "removed") this.#tell("stopped");
  }

  noteRemoval(): void {
    this.#tell("removed");
  }

  accept(events: LogEvent[]): Promise<void> {
    return this.#room?.add(events) ?? this.#runner.accept(events);
  }

  /** Until `release`, publishers wait instead of being refused. */
  hold(): void {
    this.#room ??= new WaitingRoom(this.id);
  }

  release(): void {
    const room = this.#room;
    this.#room = undefined;
    room?.release((events) => this.#runner.accept(events));
  }

  get #once(): boolean {
    const { definition, options } = this.#recipe.settings;
    return this.#parts.once || definition.singlePass?.(options) === true;
  }

  async #supervise(stopped: AbortSignal, opened: boolean): Promise<void> {
    const once = this.#once;
    let crashed = false;
    for (let failures = 1, running = opened; !stopped.aborted; failures++) {
      if (running) {
        const began = performance.now();
        await this.#runOnce(stopped);
        crashed = this.#runner.crashed === true;
        if (performance.now() - began > STEADY_MS) failures = 1;
      }
      const error = this.#runner.failures.get(this.id);
      if (stopped.aborted || error === undefined || (once && !crashed)) return;
      if (once && failures >= MOST_CRASHES_IN_ONE_PASS) {
        return this.#logger.error(`its thread has failed ${failures} times, and is not started again: ${error}`);
      }
      await this.#runner.stop(this.#host.deadline());
      if (stopped.aborted) return;
      const retryInMs = Math.min(FIRST_WAIT_MS * 2 ** (failures - 1), LONGEST_WAIT_MS);
      const details = { restart_in_ms: retryInMs };
      if (crashed) this.#logger.error(`its thread is restarted from its checkpoints, because ${error}`, details);
      else this.#logger.warn("is restarted from its checkpoints", details);
      this.#tell("retrying", { error, retryInMs });
      await sleep(retryInMs, stopped);
      running = !stopped.aborted && (await this.#reopen(crashed ? "thread_restarts" : "restarts", stopped));
    }
  }

  async #reopen(counter: string, stopped: AbortSignal): Promise<boolean> {
    try {
      await this.open(this.#recipe, counter);
      this.#logger.info("is running again");
      return true;
    } catch (error) {
      if (!stopped.aborted) await this.giveUp(error);
      return false;
    }
  }

  /** Resolves when the run is over, or has failed and can be stopped without harm to what it had published. */
  async #runOnce(stopped: AbortSignal): Promise<void> {
    const runner = this.#runner;
    let over = false;
    const running = runner.run().then(() => {
      over = true;
      this.#waiters.check();
    });
    this.#tell("running");
    await this.#waiters.until(() => over || stopped.aborted || runner.failures.has(this.id));
    if (stopped.aborted) return;
    const [anyError] = runner.failures.values();
    const error = runner.failures.get(this.id) ?? anyError;
    if (error === undefined) return this.#tell("finished");
    this.#tell("failed", { error });
    if (this.#once) return running;
    // While its destination is down, a stop would give up what waits in memory.
    const { delivered } = runner.stats();
    while (!over && !stopped.aborted) {
      const now = runner.stats();
      if (now.unconfirmed === 0 || now.queued === 0 || now.delivered > delivered) return;
      await sleep(SETTLE_POLL_MS, stopped);
    }
  }

  #noteFailures(): void {
    this.#waiters.check();
    const { failures } = this.#runner;
    const about = { type: "input", receiver: this.id } as const;
    for (const id of this.#failedInputs) {
      if (failures.has(id)) continue;
      this.#failedInputs.delete(id);
      this.#host.tell({ ...about, id, state: "recovered" });
    }
    for (const [id, error] of failures) {
      if (!id.startsWith(`${this.id}/`) || this.#failedInputs.has(id)) continue;
      this.#failedInputs.add(id);
      this.#host.tell({ ...about, id, state: "failed", error });
    }
  }

  #tell(state: ReceiverEvent["state"], details?: Pick<ReceiverEvent, "error" | "retryInMs">): void {
    if (state === this.#told) return;
    this.#told = state;
    this.#host.tell({ type: "receiver", id: this.id, state, ...details });
  }
}
