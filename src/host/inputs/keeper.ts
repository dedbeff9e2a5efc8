import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import type { Input } from "../../component/receiver.js";
import { sleep } from "../../component/sleep.js";
import type { Leaving } from "../../config/feed.js";
import type { SourceSettings } from "../../config/settings.js";
import type { Chain } from "../chain.js";
import { noCounts, Source, type Surroundings } from "../source.js";
import type { InputCounts } from "../stats.js";

const FIRST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 30_000;

/** Keeps one input running: after a failure it is closed, and made afresh from its checkpoints. */
export class Keeper implements Input {
  readonly id: string;
  readonly settings: SourceSettings;
  /** Of all attempts. */
  readonly counts: InputCounts;
  /** Of the current attempt. The receiver closes these if it stops first. */
  chain: Chain | undefined;
  source: Source | undefined;
  /** Resolves when `run` has first tried to open it, or has ended without. */
  readonly opened: Promise<void>;
  #markOpened: () => void = () => undefined;
  /** One that is told to stop need not wait for its turn to start. */
  readonly #stopped: Promise<void>;
  #markStopped: () => void = () => undefined;
  readonly #around: Surroundings;
  readonly #logger: Logger;
  readonly #unwanted = new AbortController();
  #leaving: Leaving | undefined;
  /** One that only ever waited for its id has no part in the failures under that id. */
  #created = false;
  #opening: Promise<void> | undefined;
  #running: Promise<void> | undefined;

  constructor(settings: SourceSettings, around: Surroundings) {
    this.id = settings.id;
    this.settings = settings;
    this.counts = noCounts(settings);
    this.#around = around;
    this.#logger = around.loggerFor(settings.id);
    this.opened = new Promise((resolve) => {
      this.#markOpened = resolve;
    });
    this.#stopped = new Promise((resolve) => {
      this.#markStopped = resolve;
    });
  }

  get leaving(): boolean {
    return this.#leaving !== undefined;
  }

  /** Makes the processors and the component, and touches nothing. */
  create(): void {
    this.#created = true;
    this.chain = this.#around.newChain(this.id);
    this.chain.build(this.settings.inputProcessors);
    this.source = new Source(this.settings, this.#around, this.chain, [], this.counts);
  }

  async start(): Promise<void> {
    await this.source?.start();
  }

  /** Opens the input first, unless `create` and `start` have done that. `after` is an input whose place it takes. */
  run(after?: Promise<unknown>): Promise<void> {
    this.#running ??= this.#run(after).finally(this.#markOpened);
    return this.#running;
  }

  /**
   * Ends the input for good. Resolves when what it read is safe and it is closed, or when the receiver stops. One that is
   * replaced holds on to its files until `paused` resolves.
   */
  async leave(how: Leaving, paused?: Promise<unknown>): Promise<void> {
    this.#leaving = how;
    if (how === "stop") this.#markStopped();
    this.#unwanted.abort();
    await this.#opening;
    // A file may have been removed while it waited for the others.
    await paused?.then(() => this.pause());
    this.#tellToLeave();
    await this.#running;
    await this.#retire();
    if (this.#created && !this.#around.signals.stopping.aborted) this.#around.failures.delete(this.id);
  }

  /** Resolves when a successor could go on from its checkpoints at once. */
  async pause(): Promise<void> {
    const paused = this.source?.receiver?.pause?.();
    for (const { queue } of this.#around.pipelines) queue.flush();
    await paused;
  }

  /** For one that is leaving: an equal input is wanted again, and reads the rest. */
  async giveWay(): Promise<void> {
    await this.#opening;
    await this.pause();
    await this.source?.stop();
  }

  /** Follows the receiver's stop signal. */
  async stop(): Promise<void> {
    this.#markStopped();
    this.#unwanted.abort();
    if (!this.#around.signals.expired.aborted) await this.#opening;
    await this.source?.stop();
  }

  async #run(after: Promise<unknown> | undefined): Promise<void> {
    const { signals, failures, once } = this.#around;
    await Promise.race([after, this.#stopped]);
    for (let attempts = 1; !signals.stopping.aborted && this.#leaving !== "stop"; attempts++) {
      const began = performance.now();
      if (this.source === undefined) {
        this.#opening = this.#open();
        await this.#opening;
        this.#markOpened();
        if (signals.stopping.aborted) return;
      }
      const running = failures.has(this.id) ? undefined : this.source?.run();
      this.#tellToLeave();
      await running;
      if (!failures.has(this.id) || once || this.#unwanted.signal.aborted) return;
      if (performance.now() - began > 2 * LONGEST_WAIT_MS) attempts = 1;
      const wait = Math.min(FIRST_WAIT_MS * 2 ** (attempts - 1), LONGEST_WAIT_MS);
      await this.#retire();
      this.#logger.info("the input will be started again", { wait_ms: wait });
      await sleep(wait, this.#unwanted.signal);
      if (!this.#unwanted.signal.aborted) this.#around.tally.count("input_restarts");
    }
  }

  async #open(): Promise<void> {
    const { settings, signals, failures } = this.#around;
    try {
      this.create();
      await this.chain?.setPaths(settings.paths);
      if (signals.stopping.aborted) return;
      await this.source?.start();
      failures.delete(this.id);
    } catch (error) {
      if (signals.stopping.aborted) return;
      failures.set(this.id, describeError(error));
      this.#logger.error(`cannot start: ${describeError(error)}`);
    }
  }

  #tellToLeave(): void {
    if (this.#leaving === "finish") this.source?.finish();
    else if (this.#leaving === "stop") void this.source?.stop();
  }

  /** Waits for the acknowledgements first, so that the next run of the input repeats nothing. */
  async #retire(): Promise<void> {
    const { source, chain } = this;
    await source?.stop();
    await source?.settled();
    if (this.#around.signals.stopping.aborted) return;
    await source?.close();
    await chain?.close();
    this.source = this.chain = undefined;
  }
}
