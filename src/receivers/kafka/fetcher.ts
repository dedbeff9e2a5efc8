import { describeError } from "../../component/errors.js";
import type { ReceiverContext } from "../../component/receiver.js";
import { sleep } from "../../component/sleep.js";
import type { Cluster, Topic } from "../../protocols/kafka/cluster.js";
import { Code, hasCode, KafkaError } from "../../protocols/kafka/errors.js";
import type { Address } from "../../protocols/kafka/options.js";
import { nameOfPlace, type Place } from "../../protocols/kafka/wire.js";
import { unlessAborted } from "../../protocols/probe.js";
import { Claim } from "./claim.js";
import { type Feeder, UnreadableError } from "./feeder.js";
import { type Fetched, fetchFrom, listOffsets, NEWEST, OLDEST } from "./log-requests.js";
import type { Options, Settings } from "./options.js";

/** What lasts from one session to the next. */
export interface Holdings {
  readonly cluster: Cluster;
  readonly options: Options;
  readonly settings: Settings;
  readonly context: ReceiverContext;
  readonly feeder: Feeder;
  readonly claims: Map<string, Claim>;
  /** Whether a partition without an offset is read from its start. */
  startsAtOldest(place: Place): boolean;
  /** Called when an offset has become safe. */
  moved(): void;
}

/** Reads the partitions of one session, with one loop for each of their leaders. */
export class Fetcher {
  readonly #holdings: Holdings;
  readonly #places: readonly Place[];
  readonly #offsets: ReadonlyMap<string, number>;
  readonly #signal: AbortSignal;
  readonly #loops = new Map<Address, Promise<void>>();
  /** The partitions that rest after a failure, and for how many failures in a row. */
  readonly #troubles = new Map<string, { until: number; failures: number; reason: string }>();
  /** Those being fetched or published, which another leader's loop must not touch. */
  readonly #taken = new Set<Claim>();
  #topics: ReadonlyMap<string, Topic> = new Map();
  #stale = true;
  #wake = new AbortController();
  #failure: unknown;

  /** `offsets` are the group's. */
  constructor(holdings: Holdings, places: readonly Place[], offsets: ReadonlyMap<string, number>, signal: AbortSignal) {
    this.#holdings = holdings;
    this.#places = places;
    this.#offsets = offsets;
    this.#signal = signal;
  }

  /** Resolves when `--once` has read all that it can, with the reason for any rest. Otherwise it only rejects. */
  async run(): Promise<string | undefined> {
    const { context, options } = this.#holdings;
    const wake = (): void => this.#wake.abort();
    this.#signal.addEventListener("abort", wake);
    for (;;) {
      this.#wake = new AbortController();
      this.#signal.throwIfAborted();
      if (this.#failure !== undefined) throw this.#failure;
      await this.#survey();
      const left = this.#places.map(nameOfPlace).filter((name) => !this.#isRead(name));
      const hopeless = left
        .map((name) => this.#troubles.get(name))
        .filter((one) => (one?.failures ?? 0) > options.rebalance.max_retries);
      if (context.once && hopeless.length === left.length && this.#taken.size === 0) return hopeless[0]?.reason;
      for (const claim of this.#wanted()) this.#startLoop(this.#leaderOf(claim));
      await sleep(options.consume_backoff, this.#wake.signal);
    }
  }

  /** Finds the leaders, where new partitions start, and where all end, which keeps the lag true during a pause. */
  async #survey(): Promise<void> {
    const { cluster, claims, settings, context, startsAtOldest, moved } = this.#holdings;
    const offsetsOf = (places: readonly Place[], which: typeof OLDEST | typeof NEWEST) =>
      unlessAborted(listOffsets(cluster, this.#topics, places, which, settings), this.#signal);
    let reason = "its leader does not answer";
    try {
      if (this.#stale && this.#places.length > 0) {
        this.#stale = false;
        const names = new Set(this.#places.map(({ topic }) => topic));
        this.#topics = await unlessAborted(cluster.topics([...names]), this.#signal);
      }
      const fresh = this.#places.filter((place) => !claims.has(nameOfPlace(place)));
      const unplaced = fresh.filter((place) => (this.#offsets.get(nameOfPlace(place)) ?? -1) < 0);
      const starts = await offsetsOf(unplaced.filter(startsAtOldest), OLDEST);
      const ends = await offsetsOf(this.#places, NEWEST);
      for (const place of fresh) {
        const name = nameOfPlace(place);
        const committed = this.#offsets.get(name) ?? -1;
        const start = committed >= 0 ? committed : (startsAtOldest(place) ? starts : ends).get(name);
        if (start !== undefined && ends.has(name)) claims.set(name, new Claim(place, start, committed, moved));
      }
      for (const [name, claim] of claims) {
        claim.end = ends.get(name) ?? claim.end;
        if (!context.once || claim.goal !== Number.POSITIVE_INFINITY) continue;
        // An offset past the end must still be fetched from, to be put right.
        if (claim.end !== undefined && claim.end >= claim.position) claim.goal = claim.end;
      }
      if (fresh.length > 0) moved();
    } catch (error) {
      this.#signal.throwIfAborted();
      this.#stale = true;
      reason = describeError(error);
    }
    for (const place of this.#places) {
      const [name, error] = [nameOfPlace(place), this.#topics.get(place.topic)?.error];
      if (hasCode(error, Code.UNKNOWN_TOPIC_OR_PARTITION)) throw error;
      if (this.#leaderOf(place) === undefined) this.#rest(name, error?.message ?? "it has no leader that is known");
      else if (!claims.has(name)) this.#rest(name, reason);
    }
  }

  #leaderOf({ topic, partition }: Place): Address | undefined {
    return this.#topics.get(topic)?.leaders[partition];
  }

  #isRead(name: string): boolean {
    const claim = this.#holdings.claims.get(name);
    return claim !== undefined && claim.position >= claim.goal;
  }

  #wanted(): Claim[] {
    const now = performance.now();
    return [...this.#holdings.claims.values()].filter(
      (claim) =>
        claim.position < claim.goal && !this.#taken.has(claim) && (this.#troubles.get(claim.name)?.until ?? 0) <= now,
    );
  }

  #rest(name: string, reason: string): void {
    const { claims, options, context } = this.#holdings;
    const failures = (this.#troubles.get(name)?.failures ?? 0) + 1;
    // A little less than the survey's own wait, which is what starts the next attempt.
    this.#troubles.set(name, { until: performance.now() + options.consume_backoff * 0.9, failures, reason });
    this.#stale = true;
    const claim = claims.get(name);
    if (claim !== undefined) claim.problem = reason;
    context.count("fetch_errors");
    context.logger.warn(`cannot read ${name}, and will retry: ${reason}`);
  }

  #startLoop(leader: Address | undefined): void {
    if (leader === undefined || this.#loops.has(leader)) return;
    const loop = this.#loop(leader).catch((error: unknown) => {
      this.#failure ??= error;
    });
    this.#loops.set(leader, loop);
    void loop.then(() => {
      this.#loops.delete(leader);
      if (this.#failure !== undefined || this.#troubles.size === 0) this.#wake.abort();
    });
  }

  async #loop(leader: Address): Promise<void> {
    for (let round = 0; !this.#signal.aborted; round++) {
      const own = this.#wanted().filter((claim) => this.#leaderOf(claim) === leader);
      if (own.length === 0) return;
      for (const claim of own) this.#taken.add(claim);
      try {
        // A broker fills its answer in the order asked, so each partition gets to be first.
        const first = round % own.length;
        await this.#round(leader, [...own.slice(first), ...own.slice(0, first)]);
      } finally {
        for (const claim of own) this.#taken.delete(claim);
      }
    }
  }

  async #round(leader: Address, own: readonly Claim[]): Promise<void> {
    const { cluster, settings, feeder } = this.#holdings;
    let answers: Map<string, Fetched>;
    try {
      const offsets = own.map(({ topic, partition, position }) => ({ topic, partition, offset: position }));
      const fetched = await fetchFrom(cluster.to(leader, "fetch"), offsets, settings);
      answers = new Map(fetched.map((one) => [nameOfPlace(one), one]));
    } catch (error) {
      if (!this.#signal.aborted) for (const { name } of own) this.#rest(name, describeError(error));
      return;
    }
    for (const claim of own) {
      this.#signal.throwIfAborted();
      const fetched = answers.get(claim.name);
      if (fetched?.code === Code.OFFSET_OUT_OF_RANGE) {
        await this.#rewind(claim);
      } else if (fetched?.code === Code.UNKNOWN_TOPIC_OR_PARTITION) {
        // Offsets mean nothing in a later topic of the same name. Joining again shows whether they still hold.
        throw new KafkaError(fetched.code, `the partition ${claim.name}`);
      } else if (fetched?.code !== 0) {
        this.#rest(claim.name, new KafkaError(fetched?.code ?? Code.LEADER_NOT_AVAILABLE, "the broker").message);
      } else {
        claim.end = fetched.end;
        try {
          await feeder.feed(claim, fetched, this.#signal);
          this.#troubles.delete(claim.name);
          claim.problem = undefined;
        } catch (error) {
          if (!(error instanceof UnreadableError)) throw error;
          this.#rest(claim.name, error.message);
        }
      }
    }
  }

  /** The offset is gone, or beyond the end. The oldest message loses the least. */
  async #rewind(claim: Claim): Promise<void> {
    const { cluster, settings, context, claims, moved } = this.#holdings;
    const { name, position } = claim;
    const start = (await listOffsets(cluster, this.#topics, [claim], OLDEST, settings).catch(() => undefined))?.get(
      name,
    );
    this.#signal.throwIfAborted();
    if (start === undefined) return this.#rest(name, `the offset ${position} is out of range`);
    if (start > position) {
      context.count("expired_messages", start - position);
      context.logger.error(`${start - position} messages of ${name} were deleted by Kafka before they were read`);
      claim.position = start;
      await this.#holdings.feeder.feed(
        claim,
        { ...claim, code: 0, end: start, aborted: [], data: Buffer.alloc(0) },
        this.#signal,
      );
    } else {
      context.count("offset_resets");
      context.logger.warn(`${name} ends before the offset ${position}, so it is read again from its oldest message`);
      claims.set(name, new Claim(claim, start, -1, moved));
      this.#wake.abort();
    }
  }
}
