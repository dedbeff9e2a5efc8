import { type ClientTls, loadTls } from "../tls.js";
import { Apis } from "./apis.js";
import { Connection } from "./connection.js";
import { Code, isSetupFault, KafkaError } from "./errors.js";
import { type Address, type ClientSettings, nameOf } from "./options.js";

/** A broker serves a connection's requests one by one, so those that it holds get connections of their own. */
export type Lane = "control" | "group" | "join" | "produce" | "fetch";

export interface Topic {
  readonly error: KafkaError | undefined;
  /** By partition; nothing where there is no leader now. */
  readonly leaders: readonly (Address | undefined)[];
}

/** The connections to one cluster, made when they are needed. */
export class Cluster {
  readonly settings: ClientSettings;
  readonly tls: ClientTls | undefined;
  readonly #connections = new Map<string, Connection>();
  /** By name, so that one broker is always the same object. */
  #brokers = new Map<string, Address>();
  #preferred: Address | undefined;
  #closed = false;

  /** Reads the certificates, and does not connect. */
  static async open(settings: ClientSettings): Promise<Cluster> {
    return new Cluster(settings, settings.tls && (await loadTls(settings.tls)));
  }

  constructor(settings: ClientSettings, tls: ClientTls | undefined) {
    this.settings = settings;
    this.tls = tls;
  }

  to(address: Address, lane: Lane): Connection {
    if (this.#closed) throw new Error("the Kafka client has been closed");
    const key = `${lane} ${nameOf(address)}`;
    let connection = this.#connections.get(key);
    if (connection === undefined || connection.closed) {
      for (const [name, other] of this.#connections) if (other.closed) this.#connections.delete(name);
      connection = new Connection(address, this.settings, this.tls, lane === "fetch");
      this.#connections.set(key, connection);
    }
    return connection;
  }

  /** Asks one broker after the other, starting with the last that answered. */
  async askAny<Result>(ask: (connection: Connection) => Promise<Result>): Promise<Result> {
    const all = [this.#preferred ?? [], this.settings.seeds, [...this.#brokers.values()]].flat();
    let failure: unknown;
    for (const address of new Map(all.map((one) => [nameOf(one), one])).values()) {
      try {
        const result = await ask(this.to(address, "control"));
        this.#preferred = address;
        return result;
      } catch (error) {
        if (failure === undefined || isSetupFault(error)) failure = error;
      }
    }
    throw failure;
  }

  /** Has an entry for each name. With `create`, a broker that is set up for it creates those that are missing. */
  async topics(names: readonly string[], create = false): Promise<Map<string, Topic>> {
    const [answer] = await this.askAny((connection) =>
      connection.call(Apis.metadata, (out) => out.list(names, (name) => out.string(name)).int8(create ? 1 : 0)),
    );
    const brokers = new Map<number, Address>();
    answer.skip(4).list(() => {
      const [id, host, port] = [answer.int32(), answer.string(), answer.int32(), answer.string()];
      brokers.set(id, this.#brokers.get(nameOf({ host, port })) ?? { host, port });
    });
    this.#brokers = new Map([...brokers.values()].map((address) => [nameOf(address), address]));
    answer.string();
    const topics = new Map(names.map((name) => [name, topicOf(name, Code.UNKNOWN_TOPIC_OR_PARTITION, [])]));
    answer.skip(4).list(() => {
      const [code, name] = [answer.int16(), answer.string()];
      const partitions = answer.skip(1).list(() => {
        const entry = [answer.skip(2).int32(), brokers.get(answer.int32())] as const;
        for (let lists = 0; lists < 2; lists++) answer.list(() => answer.int32());
        return entry;
      });
      const byNumber = new Map(partitions);
      const leaders = partitions.map((_, partition) => byNumber.get(partition));
      topics.set(name, topicOf(name, code, leaders));
    });
    return topics;
  }

  /** As of the last look-up. */
  get brokers(): Address[] {
    return [...this.#brokers.values()];
  }

  /** Fails what is under way in one lane, or in all. */
  interrupt(lane?: Lane): void {
    for (const [key, connection] of this.#connections) if (key.startsWith(lane ?? "")) connection.close();
  }

  close(): void {
    this.#closed = true;
    this.interrupt();
  }
}

function topicOf(name: string, code: number, leaders: Topic["leaders"]): Topic {
  if (code === 0 && leaders.length > 0) return { error: undefined, leaders };
  return { error: new KafkaError(code || Code.LEADER_NOT_AVAILABLE, `the topic ${name}`), leaders: [] };
}
