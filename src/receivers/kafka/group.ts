import { Apis } from "../../protocols/kafka/apis.js";
import type { Cluster, Lane } from "../../protocols/kafka/cluster.js";
import type { Connection } from "../../protocols/kafka/connection.js";
import { Code, check, hasCode, KafkaError } from "../../protocols/kafka/errors.js";
import type { Address } from "../../protocols/kafka/options.js";
import { nameOfPlace, type Place, type Reader, type Writer } from "../../protocols/kafka/wire.js";
import { assign, type Member, readShare, readSubscription, writeShare, writeSubscription } from "./assignment.js";
import type { Options, Settings } from "./options.js";

export interface Offset extends Place {
  readonly offset: number;
}

interface Entry {
  /** All of them if this member is to deal out the partitions, and otherwise none. */
  readonly members: Member[];
  readonly strategy: string;
  readonly leader: string;
}

/** One member's side of Kafka's classic group protocol. */
export class Group {
  /** The number of partitions of each topic that this member dealt out, if it leads the group. */
  dealt: ReadonlyMap<string, number> = new Map();
  readonly #cluster: Cluster;
  readonly #options: Options;
  readonly #settings: Settings;
  readonly #subject: string;
  #coordinator: Address | undefined;
  #member = "";
  #generation = -1;
  /** Changing it changes the subscription, which is how any member can ask for a rebalance. */
  #marked = false;

  constructor(cluster: Cluster, options: Options, settings: Settings) {
    this.#cluster = cluster;
    this.#options = options;
    this.#settings = settings;
    this.#subject = `the group ${settings.group}`;
  }

  /** Resolves with this member's partitions. */
  join(topics: readonly string[]): Promise<Place[]> {
    return this.#ask("join", async (connection) => {
      const instance = this.#member === "" ? this.#options.group_instance_id : undefined;
      const entry = await this.#enter(connection, topics);
      const places = await this.#sync(connection, entry);
      if (instance === undefined || entry.members.length > 0) return places;
      // A static member that returns is handed its old share, whatever it asks for now. One that led the group has
      // also missed any new partitions, which only the leader deals out.
      const held = new Set(places.map(({ topic }) => topic));
      const fits = held.size === topics.length && topics.every((topic) => held.has(topic));
      if (fits && !entry.leader.startsWith(`${instance}-`)) return places;
      this.#marked = !this.#marked;
      return this.#sync(connection, await this.#enter(connection, topics));
    });
  }

  heartbeat(): Promise<void> {
    return this.#ask("group", async (connection) => {
      const [answer] = await connection.call(Apis.heartbeat, (out, version) => this.#identify(out, version >= 3));
      this.#check(answer);
    });
  }

  /** By the name of each place; negative where the group has none. */
  offsets(places: readonly Place[]): Promise<Map<string, number>> {
    return this.#ask("group", async (connection) => {
      const [answer] = await connection.call(Apis.offsetFetch, (out) =>
        out.string(this.#settings.group).partitions(places, () => {}),
      );
      const found = answer
        .skip(4)
        .partitions(() => ({ offset: answer.int64(), note: answer.string(), code: answer.int16() }));
      check(answer.int16(), this.#subject);
      for (const one of found) check(one.code, `the offset of ${nameOfPlace(one)}`);
      return new Map(found.map((one) => [nameOfPlace(one), one.offset]));
    });
  }

  commit(offsets: readonly Offset[]): Promise<void> {
    return this.#ask("group", async (connection) => {
      const [answer] = await connection.call(Apis.offsetCommit, (out, version) => {
        this.#identify(out, version >= 7);
        // The broker's own retention, and below no leader epoch.
        if (version < 5) out.int64(-1);
        out.partitions(offsets, ({ offset }) =>
          (version >= 6 ? out.int64(offset).int32(-1) : out.int64(offset)).string(""),
        );
      });
      for (const one of answer.skip(4).partitions(() => ({ code: answer.int16() }))) {
        check(one.code, `${nameOfPlace(one)} in ${this.#subject}`);
      }
    });
  }

  /** Hands the partitions over now, not after the session's timeout. A static member keeps them for its return. */
  async leave(): Promise<void> {
    if (this.#member === "" || this.#coordinator === undefined || this.#options.group_instance_id !== undefined) return;
    await this.#ask("group", (connection) =>
      connection.call(Apis.leaveGroup, (out) => out.string(this.#settings.group).string(this.#member)),
    );
  }

  async #enter(connection: Connection, topics: readonly string[]): Promise<Entry> {
    const { session_timeout, rebalance, group_instance_id } = this.#options;
    const strategies = this.#settings.roundRobin ? ["roundrobin", "range"] : ["range", "roundrobin"];
    const [answer, version] = await connection.call(
      Apis.joinGroup,
      (out, version) => {
        out.string(this.#settings.group).int32(session_timeout).int32(rebalance.timeout).string(this.#member);
        if (version >= 5) out.string(group_instance_id);
        else if (group_instance_id) throw new KafkaError(Code.UNSUPPORTED_VERSION, "group_instance_id needs Kafka 2.3");
        const subscription = writeSubscription(topics, this.#marked);
        out.string("consumer").list(strategies, (name) => out.string(name).bytes(...subscription));
      },
      { holdMs: rebalance.timeout },
    );
    const [code, generation] = [answer.skip(4).int16(), answer.int32()];
    const [strategy, leader, member] = [answer.string(), answer.string(), answer.string()];
    if (code === Code.MEMBER_ID_REQUIRED && this.#member === "" && member !== "") {
      this.#member = member;
      return this.#enter(connection, topics);
    }
    check(code, this.#subject);
    this.#member = member;
    this.#generation = generation;
    const members = answer.list(() => {
      const id = answer.string();
      return { id, rank: (version >= 5 && answer.string()) || id, topics: readSubscription(answer.bytes()) };
    });
    return { members, strategy, leader };
  }

  async #sync(connection: Connection, entry: Entry): Promise<Place[]> {
    const shares = await this.#deal(entry);
    const [answer] = await connection.call(
      Apis.syncGroup,
      (out, version) =>
        this.#identify(out, version >= 3).list(shares, ([id, places]) => out.string(id).bytes(...writeShare(places))),
      { holdMs: this.#options.rebalance.timeout },
    );
    this.#check(answer);
    return readShare(answer.bytes());
  }

  async #deal({ members, strategy }: Entry): Promise<Map<string, Place[]>> {
    const names = [...new Set(members.flatMap(({ topics }) => topics))].sort();
    const topics = names.length === 0 ? [] : [...(await this.#cluster.topics(names))];
    this.dealt = new Map(topics.map(([name, { leaders }]) => [name, leaders.length]));
    return assign(members, this.dealt, strategy === "roundrobin");
  }

  #identify(out: Writer, withInstance: boolean): Writer {
    out.string(this.#settings.group).int32(this.#generation).string(this.#member);
    return withInstance ? out.string(this.#options.group_instance_id) : out;
  }

  #check(answer: Reader): void {
    check(answer.skip(4).int16(), this.#subject);
  }

  async #ask<Result>(lane: Lane, ask: (connection: Connection) => Promise<Result>): Promise<Result> {
    try {
      this.#coordinator ??= await this.#find();
      return await ask(this.#cluster.to(this.#coordinator, lane));
    } catch (error) {
      if (hasCode(error, Code.UNKNOWN_MEMBER_ID)) this.#member = "";
      else if (!hasCode(error, Code.REBALANCE_IN_PROGRESS, Code.ILLEGAL_GENERATION)) this.#coordinator = undefined;
      throw error;
    }
  }

  async #find(): Promise<Address> {
    const [answer] = await this.#cluster.askAny((connection) =>
      connection.call(Apis.findCoordinator, (out) => out.string(this.#settings.group).int8(0)),
    );
    this.#check(answer);
    answer.string();
    return { host: answer.skip(4).string(), port: answer.int32() };
  }
}
