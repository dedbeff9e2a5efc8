import { setMaxListeners } from "node:events";
import { describeError } from "../../component/errors.js";
import type { Receiver, ReceiverContext } from "../../component/receiver.js";
import { sleep } from "../../component/sleep.js";
import type { Fields } from "../../component/value.js";
import { Cluster } from "../../protocols/kafka/cluster.js";
import { Code, hasCode, isSetupFault } from "../../protocols/kafka/errors.js";
import { clientSettings } from "../../protocols/kafka/options.js";
import { nameOfPlace, type Place } from "../../protocols/kafka/wire.js";
import { unlessAborted } from "../../protocols/probe.js";
import type { Claim } from "./claim.js";
import { Committer } from "./committer.js";
import { Feeder } from "./feeder.js";
import { Fetcher, type Holdings } from "./fetcher.js";
import { Group } from "./group.js";
import { contentsOf, type Options, settingsOf } from "./options.js";

/** How long closing waits for a broker that has gone silent. */
const LAST_COMMIT_MS = 2000;
const LEAVE_MS = 300;
const POLL_MS = 20;
const QUICK_RETRY_MS = 100;
/** How often in a row a group that is merely forming is asked again without a word. */
const QUIET_RETRIES = 50;

/** A member of a consumer group, from one rebalance to the next. Heartbeats never wait for the queue. */
export class Consumer implements Receiver {
  readonly #options: Options;
  readonly #context: ReceiverContext;
  readonly #claims = new Map<string, Claim>();
  readonly #closed = new AbortController();
  #topics: string[] = [];
  #parts: { holdings: Holdings; group: Group; committer: Committer } | undefined;
  /** How many partitions each topic has had from the start. What is added or made anew has no past to skip. */
  readonly #firstCounts = new Map<string, number>();
  #state = "joining";
  #problem: string | undefined;

  constructor(options: Options, context: ReceiverContext) {
    this.#options = options;
    this.#context = context;
  }

  async start(): Promise<void> {
    const [options, context, claims] = [this.#options, this.#context, this.#claims];
    const settings = settingsOf(options);
    const contents = contentsOf(options, context.signals);
    const cluster = await Cluster.open(clientSettings(options, "filebeat"));
    const group = new Group(cluster, options, settings);
    const committer = new Committer(group, claims);
    const holdings: Holdings = {
      ...{ cluster, options, settings, context, claims },
      feeder: new Feeder(options, settings, contents, context),
      startsAtOldest: ({ topic, partition }) => settings.fromOldest || partition >= (this.#firstCounts.get(topic) ?? 0),
      moved: () => {
        const first = [...claims.values()].some(({ committed }) => committed < 0);
        // A failure shows again at the next regular commit.
        if (first || context.signal.aborted || !options.autocommit.enable) committer.commit().catch(() => {});
      },
    };
    this.#topics = [...contents.keys()];
    this.#parts = { holdings, group, committer };
  }

  async run(): Promise<void> {
    const { signal, once, logger } = this.#context;
    const { rebalance, connect_backoff } = this.#options;
    let [failures, quiet] = [0, 0];
    while (!signal.aborted) {
      let rest: { reason: string | undefined } | undefined;
      try {
        const joined = await unlessAborted(this.#join(), signal);
        [failures, quiet] = [0, 0];
        rest = await this.#session(joined);
      } catch (error) {
        if (signal.aborted) break;
        if (hasCode(error, Code.FENCED_INSTANCE_ID)) throw error;
        if (isForming(error) && quiet++ < QUIET_RETRIES) {
          await sleep(QUICK_RETRY_MS, signal);
          continue;
        }
        const patient = ++failures <= rebalance.max_retries;
        if (once && (!patient || isSetupFault(error))) throw error;
        this.#state = "disconnected";
        this.#problem = describeError(error);
        this.#context.count("group_errors");
        logger[isSetupFault(error) ? "error" : "warn"](`cannot read from Kafka, and will retry: ${this.#problem}`);
        await sleep(patient ? rebalance.retry_backoff : connect_backoff, signal);
      }
      if (rest?.reason !== undefined) throw new Error(`not everything could be read: ${rest.reason}`);
      if (rest !== undefined) break;
    }
    await this.#started.holdings.feeder.idle();
  }

  async close(): Promise<void> {
    this.#closed.abort();
    if (this.#parts === undefined) return;
    const { holdings, group, committer } = this.#parts;
    try {
      await within(LAST_COMMIT_MS, committer.commit());
    } catch (error) {
      this.#context.logger.warn(`cannot commit the last offsets, so some events will repeat: ${describeError(error)}`);
    }
    await within(LEAVE_MS, group.leave()).catch(() => {});
    holdings.cluster.close();
  }

  status(): Fields {
    const partitions = [...this.#claims.values()].map(({ topic, partition, safe, committed, end, problem }) => ({
      ...{ topic, partition, offset: safe, committed, problem },
      lag: end === undefined ? undefined : Math.max(0, end - safe),
    }));
    const paused = this.#state === "reading" && [...this.#context.signals].some((one) => this.#context.isFull(one));
    const lag = partitions.reduce((sum, one) => sum + (one.lag ?? 0), 0);
    return { state: paused ? "paused" : this.#state, problem: this.#problem, lag, partitions };
  }

  get #started() {
    if (this.#parts === undefined) throw new Error("the receiver has not been started");
    return this.#parts;
  }

  async #counts(names: readonly string[]): Promise<Map<string, number>> {
    const topics = await this.#started.holdings.cluster.topics(names);
    const missing = this.#topics.map((name) => topics.get(name)?.error).find((error) => error !== undefined);
    this.#problem = missing?.message;
    if (missing !== undefined && this.#context.once) throw missing;
    if (missing !== undefined) this.#context.logger.warn(`waiting for a topic: ${missing.message}`);
    return new Map([...topics].map(([name, { leaders }]) => [name, leaders.length]));
  }

  async #join(): Promise<Joined> {
    const { group, committer } = this.#started;
    const counts = await this.#counts(this.#topics);
    for (const [topic, count] of counts) {
      this.#firstCounts.set(topic, Math.min(count, this.#firstCounts.get(topic) ?? count));
    }
    committer.allowed = false;
    const places = (await group.join(this.#topics)).filter(({ topic }) => this.#topics.includes(topic));
    const offsets = await group.offsets(places);
    for (const [name, claim] of this.#claims) {
      const offset = offsets.get(name);
      // Kafka deletes the group's offsets with their topic.
      if (offset !== undefined && offset < 0 && claim.committed >= 0) this.#firstCounts.set(claim.topic, 0);
      // A partition that stays, and whose offset nobody moved outside what is in the queue, goes on where it was.
      if (offset === undefined || offset > claim.position || offset < claim.committed) {
        this.#claims.delete(name);
      } else {
        claim.committed = offset;
        claim.safe = Math.max(claim.safe, offset);
      }
    }
    committer.allowed = true;
    this.#context.count("rebalances");
    this.#context.logger.info(`reading ${places.map(nameOfPlace).join(", ") || "no partition"}`);
    return { places, offsets, counts: new Map([...counts, ...group.dealt]) };
  }

  /** Resolves with nothing to join again. Otherwise reading is over, and the membership lasts until `close`. */
  async #session({ places, offsets, counts }: Joined): Promise<{ reason: string | undefined } | undefined> {
    const { holdings, committer } = this.#started;
    const { signal } = this.#context;
    const [reading, member] = [new AbortController(), new AbortController()];
    setMaxListeners(0, reading.signal);
    let failure: unknown;
    const end = (): void => reading.abort();
    const fail = (error: unknown): void => {
      if (!isForming(error)) failure ??= error;
      end();
    };
    const leave = (): void => member.abort();
    signal.addEventListener("abort", end);
    this.#closed.signal.addEventListener("abort", leave);
    if (signal.aborted) end();
    if (this.#closed.signal.aborted) leave();
    this.#state = "reading";
    const { heartbeat_interval, autocommit, wait_close, rebalance } = this.#options;
    void repeat(
      () => heartbeat_interval,
      member.signal,
      () => this.#started.group.heartbeat().catch(fail),
    );
    void repeat(
      () => autocommit.interval,
      member.signal,
      () => committer.commit().catch(fail),
    );
    const lookMs = (): number =>
      this.#problem === undefined ? holdings.cluster.settings.refreshMs : this.#options.consume_backoff;
    void repeat(lookMs, reading.signal, async () => {
      const now = await this.#counts([...counts.keys()]).catch(() => counts);
      if ([...now].some(([topic, count]) => count > (counts.get(topic) ?? 0))) end();
    });
    try {
      return { reason: await new Fetcher(holdings, places, offsets, reading.signal).run() };
    } catch (error) {
      if (!reading.signal.aborted) failure = error;
    } finally {
      end();
      signal.removeEventListener("abort", end);
      holdings.cluster.interrupt("fetch");
    }
    this.#state = "rebalancing";
    // What is in flight gets a while to become safe, so that the next owner need not repeat it.
    const until = performance.now() + Math.min(wait_close, rebalance.timeout / 2);
    const inFlight = (): boolean => [...this.#claims.values()].some((claim) => claim.inFlight > 0);
    do await sleep(POLL_MS, signal);
    while (!signal.aborted && failure === undefined && inFlight() && performance.now() < until);
    if (failure === undefined) await unlessAborted(committer.commit(), signal).catch(fail);
    if (signal.aborted) return { reason: undefined };
    leave();
    this.#closed.signal.removeEventListener("abort", leave);
    if (failure !== undefined) throw failure;
    return undefined;
  }
}

interface Joined {
  readonly places: readonly Place[];
  readonly offsets: ReadonlyMap<string, number>;
  /** The partitions of the topics that this member watches. */
  readonly counts: ReadonlyMap<string, number>;
}

/** The group or its coordinator is changing, which is part of its life. */
function isForming(error: unknown): boolean {
  return hasCode(
    error,
    ...[Code.REBALANCE_IN_PROGRESS, Code.ILLEGAL_GENERATION, Code.UNKNOWN_MEMBER_ID, Code.LEADER_NOT_AVAILABLE],
    ...[Code.NOT_COORDINATOR, Code.COORDINATOR_NOT_AVAILABLE, Code.COORDINATOR_LOAD_IN_PROGRESS],
  );
}

async function repeat(everyMs: () => number, signal: AbortSignal, work: () => Promise<void>): Promise<void> {
  for (await sleep(everyMs(), signal); !signal.aborted; await sleep(everyMs(), signal)) await work();
}

async function within(ms: number, work: Promise<void>): Promise<void> {
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(new Error(`no answer within ${ms / 1000}s`)), ms);
  await unlessAborted(work, patience.signal).finally(() => clearTimeout(timer));
}
