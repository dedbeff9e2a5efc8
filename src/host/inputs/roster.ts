import { describeError } from "../../component/errors.js";
import type { LogDetails, Logger } from "../../component/logger.js";
import type { Feed, Leaving, OfferedInput } from "../../config/feed.js";
import type { Chain } from "../chain.js";
import type { Source, Surroundings } from "../source.js";
import type { InputCounts } from "../stats.js";
import { Waiters } from "../stopping.js";
import { Keeper } from "./keeper.js";

/** The inputs of one receiver: those of its config, and those that its feeds offer and withdraw while it runs. */
export class Roster {
  /** Those of the config, for the receiver to start and run. */
  readonly listed: Keeper[] = [];
  readonly #around: Surroundings;
  readonly #later: Surroundings;
  readonly #all = new Set<Keeper>();
  /** By fingerprint. An input runs for as long as it has an owner. */
  readonly #offered = new Map<string, { readonly keeper: Keeper; owners: number }>();
  /** The fingerprints that each owner wants. */
  readonly #owners = new Map<string, ReadonlySet<string>>();
  /** For each id, its latest input, and the end of that one and of all before it. */
  readonly #places = new Map<string, { readonly keeper: Keeper; readonly free: Promise<void> }>();
  readonly #gone = new Map<Keeper, () => void>();
  /** What the input that replaces one waits for: all that this one had to wait for, and then its end. */
  readonly #departures = new WeakMap<Keeper, Promise<unknown>>();
  readonly #waiters = new Waiters();
  #feeding: Promise<unknown> | undefined;
  #busy = 0;

  constructor(around: Surroundings) {
    const { id } = around.settings;
    this.#around = around;
    // The host keeps a logger for each name, so inputs that come and go write through the receiver's.
    this.#later = {
      ...around,
      loggerFor: (input) => withDetails(around.loggerFor(id), { input }),
      newChain: () => around.newChain(id),
    };
  }

  get sources(): Source[] {
    return [...this.#all].flatMap(({ source }) => source ?? []);
  }

  /** Of those that run, and those that have failed and wait for their next attempt. */
  get counts(): InputCounts[] {
    const { failures } = this.#around;
    return [...this.#all]
      .filter(({ id, source }) => source !== undefined || failures.has(id))
      .map(({ counts }) => counts);
  }

  get chains(): Chain[] {
    return [...this.#all].flatMap(({ chain }) => chain ?? []);
  }

  /** Creates the inputs of the config. Apart from the constructor, so that a stop can follow a failure halfway. */
  create(): void {
    for (const settings of this.#around.settings.inputs) {
      const { offer } = settings;
      if (offer !== undefined && !this.#addOwner(offer.owner, offer.fingerprint)) continue;
      const keeper = new Keeper(settings, this.#around);
      this.#enter(keeper);
      this.listed.push(keeper);
      if (offer !== undefined) this.#offered.set(offer.fingerprint, { keeper, owners: 1 });
      keeper.create();
    }
  }

  /** Resolves when the feeds have ended, and the inputs that they offered. */
  async run(): Promise<void> {
    this.#feeding = Promise.all(this.#around.settings.feeds.map((feed) => this.#follow(feed)));
    await this.#feeding;
    await this.#waiters.until(() => this.#busy === 0);
  }

  async stop(): Promise<void> {
    await Promise.all([this.#feeding, ...[...this.#all].map((keeper) => keeper.stop())]);
  }

  async #follow(feed: Feed): Promise<void> {
    const { signals, once, hostShared, tally, failures } = this.#around;
    const logger = this.#around.loggerFor(feed.id);
    try {
      await feed.run({
        logger,
        once,
        hostShared,
        signal: signals.stopping,
        count: (name, amount) => tally.count(name, amount),
        offer: (owner, inputs, leaving) => this.#offer(owner, inputs, leaving),
      });
    } catch (error) {
      if (signals.stopping.aborted) return;
      logger.error(`failed: ${describeError(error)}`);
      // Only a new run of the receiver starts its feeds again.
      failures.set(this.#around.settings.id, `${feed.id}: ${describeError(error)}`);
    }
  }

  #offer(owner: string, inputs: readonly OfferedInput[], leaving: Leaving): void {
    if (this.#around.signals.stopping.aborted) return;
    const wanted = new Set(inputs.map(({ fingerprint }) => fingerprint));
    const before = this.#owners.get(owner) ?? new Set();
    const dropped = [...before].filter((fingerprint) => !wanted.has(fingerprint));
    const replaced = dropped.flatMap((fingerprint) => this.#offered.get(fingerprint)?.keeper ?? []);
    for (const fingerprint of dropped) this.#withdraw(fingerprint, leaving);
    this.#owners.set(owner, new Set([...before].filter((fingerprint) => wanted.has(fingerprint))));
    // Inputs without an id take their saved positions by their paths, in the order in which they open. So each opens
    // after the one before it, and after those that it may replace.
    let turn = this.#departure(replaced);
    for (const input of inputs) if (this.#addOwner(owner, input.fingerprint)) turn = this.#launch(input, turn);
    if (wanted.size === 0) this.#owners.delete(owner);
  }

  /** Returns whether no such input runs yet. */
  #addOwner(owner: string, fingerprint: string): boolean {
    const known = this.#owners.get(owner);
    if (known?.has(fingerprint)) return false;
    this.#owners.set(owner, new Set(known).add(fingerprint));
    const running = this.#offered.get(fingerprint);
    if (running !== undefined) running.owners++;
    return running === undefined;
  }

  /** Resolves when those of `keepers` are gone that their other owners give up in this turn too. */
  async #departure(keepers: readonly Keeper[]): Promise<unknown> {
    await undefined;
    const stopped = keepers.filter(({ leaving }) => leaving);
    return Promise.all(stopped.map((keeper) => this.#departures.get(keeper)));
  }

  /** Returns the turn of the next input. */
  #launch({ settings, fingerprint }: OfferedInput, turn: Promise<unknown>): Promise<unknown> {
    const keeper = new Keeper(settings, this.#later);
    const earlier = this.#places.get(keeper.id);
    const blocked = earlier !== undefined && !earlier.keeper.leaving;
    // The other one's remaining owners may give it up in this same turn.
    queueMicrotask(() => {
      if (earlier === undefined || earlier.keeper.leaving) return;
      this.#later.loggerFor(keeper.id).error("another input has this id, so this one waits until that one is gone");
    });
    this.#enter(keeper);
    this.#offered.set(fingerprint, { keeper, owners: 1 });
    this.#around.tally.count("inputs_started");
    if (!blocked || !this.#around.once) this.#while(keeper.run(Promise.all([turn, earlier?.free])));
    this.#departures.set(keeper, turn);
    return blocked ? turn : turn.then(() => keeper.opened);
  }

  #withdraw(fingerprint: string, leaving: Leaving): void {
    const running = this.#offered.get(fingerprint);
    if (running === undefined || --running.owners > 0) return;
    const { keeper } = running;
    this.#offered.delete(fingerprint);
    const left = keeper.leave(leaving).then(() => {
      this.#gone.get(keeper)?.();
      if (this.#around.signals.stopping.aborted) return;
      this.#gone.delete(keeper);
      this.#all.delete(keeper);
      this.#around.tally.count("inputs_stopped");
    });
    this.#departures.set(
      keeper,
      Promise.all([left, this.#departures.get(keeper)]).then(() => undefined),
    );
    this.#while(left);
  }

  #enter(keeper: Keeper): void {
    const gone = new Promise<void>((resolve) => this.#gone.set(keeper, resolve));
    const free = Promise.all([this.#places.get(keeper.id)?.free, gone]).then(() => {
      if (this.#places.get(keeper.id)?.keeper === keeper) this.#places.delete(keeper.id);
    });
    this.#places.set(keeper.id, { keeper, free });
    this.#all.add(keeper);
  }

  #while(work: Promise<void>): void {
    this.#busy++;
    void work.finally(() => {
      this.#busy--;
      this.#waiters.check();
    });
  }
}

function withDetails(logger: Logger, added: LogDetails): Logger {
  const at =
    (level: keyof Logger): Logger["info"] =>
    (message, details) =>
      logger[level](message, { ...added, ...details });
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
