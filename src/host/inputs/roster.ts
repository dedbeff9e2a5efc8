import { describeError } from "../../component/errors.js";
import type { LogDetails, Logger } from "../../component/logger.js";
import type { Feed, Leaving, OfferedInput, Wants } from "../../config/feed.js";
import type { Chain } from "../chain.js";
import type { Source, Surroundings } from "../source.js";
import type { InputCounts } from "../stats.js";
import { Waiters } from "../stopping.js";
import { Keeper } from "./keeper.js";

interface Offered {
  readonly keeper: Keeper;
  readonly fingerprint: string;
  owners: number;
}

/** The inputs of one receiver: those of its config, and those that its feeds offer and withdraw while it runs. */
export class Roster {
  /** Those of the config, for the receiver to start and run. */
  readonly listed: Keeper[] = [];
  readonly #around: Surroundings;
  readonly #later: Surroundings;
  readonly #all = new Set<Keeper>();
  /** By fingerprint. An input runs for as long as it has an owner. */
  readonly #offered = new Map<string, Offered>();
  /** By fingerprint: those that have lost their last owner, and are not closed yet. */
  readonly #withdrawn = new Map<string, Keeper>();
  /** The fingerprints that each owner wants. */
  readonly #owners = new Map<string, Set<string>>();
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
    const { inputs, feeds } = this.#around.settings;
    for (const settings of inputs) {
      const { offer } = settings;
      if (offer !== undefined && feeds.some((feed) => feed.outdated?.(offer.owner))) continue;
      const keeper = offer
        ? this.#addOwner(offer.owner, { settings, fingerprint: offer.fingerprint }, this.#around)?.keeper
        : new Keeper(settings, this.#around);
      if (keeper === undefined) continue;
      this.#enter(keeper);
      this.listed.push(keeper);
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
        offer: (wants, leaving) => this.#offer(wants, leaving),
      });
    } catch (error) {
      if (signals.stopping.aborted) return;
      logger.error(`failed: ${describeError(error)}`);
      // Only a new run of the receiver starts its feeds again.
      failures.set(this.#around.settings.id, `${feed.id}: ${describeError(error)}`);
    }
  }

  #offer(wants: Wants, leaving: Leaving): void {
    if (this.#around.signals.stopping.aborted) return;
    const dropped: string[] = [];
    const added: Offered[] = [];
    let changes = false;
    // Owners are added first, so that an input that passes from one to another goes on.
    for (const [owner, inputs] of wants) {
      const wanted = new Set(inputs.map(({ fingerprint }) => fingerprint));
      const before = this.#owners.get(owner) ?? new Set();
      dropped.push(...[...before].filter((fingerprint) => !wanted.has(fingerprint)));
      changes ||= inputs.some(({ fingerprint }) => !before.has(fingerprint));
      added.push(...inputs.flatMap((input) => this.#addOwner(owner, input, this.#later) ?? []));
      if (wanted.size === 0) this.#owners.delete(owner);
      else this.#owners.set(owner, wanted);
    }
    const replaced = dropped.flatMap((fingerprint) => this.#offered.get(fingerprint)?.keeper ?? []);
    const going = dropped.flatMap((fingerprint) => this.#dropOwner(fingerprint) ?? []);
    // Their successors wait for all of them, so none lets go of its files before the others can.
    const paused = changes && leaving === "stop" ? Promise.all(going.map(({ keeper }) => keeper.pause())) : undefined;
    for (const { keeper, fingerprint } of going) this.#withdraw(keeper, fingerprint, keeper.leave(leaving, paused));
    // Inputs without an id take their saved positions by their paths, in the order in which they open. So each opens
    // after the one before it, and after those that it may replace.
    let turn = this.#departure(replaced);
    for (const offered of added) turn = this.#launch(offered, turn);
  }

  /** Returns the input if it is new. */
  #addOwner(owner: string, { settings, fingerprint }: OfferedInput, around: Surroundings): Offered | undefined {
    const known = this.#owners.get(owner) ?? new Set<string>();
    if (known.has(fingerprint)) return undefined;
    this.#owners.set(owner, known.add(fingerprint));
    const offered = this.#offered.get(fingerprint) ?? { keeper: new Keeper(settings, around), fingerprint, owners: 0 };
    this.#offered.set(fingerprint, offered);
    return ++offered.owners === 1 ? offered : undefined;
  }

  /** Returns the input if that was its last owner. */
  #dropOwner(fingerprint: string): Offered | undefined {
    const offered = this.#offered.get(fingerprint);
    if (offered === undefined || --offered.owners > 0) return undefined;
    this.#offered.delete(fingerprint);
    return offered;
  }

  /** Resolves when those of `keepers` are gone that their other owners give up in this turn too. */
  async #departure(keepers: readonly Keeper[]): Promise<unknown> {
    await undefined;
    const stopped = keepers.filter(({ leaving }) => leaving);
    return Promise.all(stopped.map((keeper) => this.#departures.get(keeper)));
  }

  /** Returns the turn of the next input. */
  #launch({ keeper, fingerprint }: Offered, previous: Promise<unknown>): Promise<unknown> {
    // Its name may differ from that of an equal one that is leaving, but its saved positions are the same.
    const equal = this.#withdrawn.get(fingerprint);
    void equal?.giveWay();
    const turn = equal === undefined ? previous : Promise.all([previous, this.#departures.get(equal)]);
    const earlier = this.#places.get(keeper.id);
    const blocked = earlier !== undefined && !earlier.keeper.leaving;
    // The other one's remaining owners may give it up in this same turn.
    queueMicrotask(() => {
      if (earlier === undefined || earlier.keeper.leaving) return;
      this.#later.loggerFor(keeper.id).error("another input has this id, so this one waits until that one is gone");
    });
    this.#enter(keeper);
    this.#around.tally.count("inputs_started");
    if (!blocked || !this.#around.once) this.#while(keeper.run(Promise.all([turn, earlier?.free])));
    this.#departures.set(keeper, turn);
    return blocked ? turn : turn.then(() => keeper.opened);
  }

  #withdraw(keeper: Keeper, fingerprint: string, leaving: Promise<void>): void {
    this.#withdrawn.set(fingerprint, keeper);
    const left = leaving.then(() => {
      if (this.#withdrawn.get(fingerprint) === keeper) this.#withdrawn.delete(fingerprint);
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
