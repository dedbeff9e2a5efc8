import type { BufferPool } from "../../component/buffer-pool.js";
import { describeError } from "../../component/errors.js";
import type { Rejected, Retry } from "../../component/exporter.js";
import { Apis } from "../../protocols/kafka/apis.js";
import { BATCH_HEADER_BYTES, encodeHeaders, recordBound, writeBatch } from "../../protocols/kafka/batch-writer.js";
import { Cluster, type Topic } from "../../protocols/kafka/cluster.js";
import { type Compressor, loadCompressor } from "../../protocols/kafka/compression.js";
import type { Connection } from "../../protocols/kafka/connection.js";
import { Code, hasCode, isSetupFault, KafkaError } from "../../protocols/kafka/errors.js";
import { type Address, clientSettings } from "../../protocols/kafka/options.js";
import { grouped, nameOfPlace, type Place } from "../../protocols/kafka/wire.js";
import type { Message } from "./messages.js";
import { type Options, sendingOf } from "./options.js";
import { TopicCache } from "./topic-cache.js";

export interface Failure {
  readonly messages: readonly Message[];
  readonly outcome: Retry | Rejected;
  readonly tooLarge?: boolean;
}

/** What one request has yet to write to one partition. */
interface Backlog extends Place {
  readonly leader: Address | undefined;
  readonly batches: Message[][];
}

/** Writes messages to their partitions' leaders. */
export class Producer {
  readonly cluster: Cluster;
  readonly #topics: TopicCache;
  readonly #compressor: Compressor;
  readonly #buffers: BufferPool;
  readonly #headers: Buffer;
  readonly #acks: number;
  readonly #maxBytes: number;
  readonly #holdMs: number;
  /** Without acknowledgements: the connection that each leader was last written on. */
  readonly #lastUsed = new WeakMap<Address, Connection>();

  static async open(options: Options, buffers: BufferPool): Promise<Producer> {
    const { codec, level } = sendingOf(options);
    const compressor = await loadCompressor(codec, level, buffers);
    return new Producer(options, await Cluster.open(clientSettings(options, "beats")), compressor, buffers);
  }

  constructor(options: Options, cluster: Cluster, compressor: Compressor, buffers: BufferPool) {
    const mapped = Object.entries(options.record_headers).map(([key, value]) => ({ key, value }));
    this.cluster = cluster;
    this.#topics = new TopicCache(cluster, options);
    this.#compressor = compressor;
    this.#buffers = buffers;
    this.#headers = encodeHeaders([...options.headers, ...mapped]);
    this.#acks = sendingOf(options).acks;
    this.#maxBytes = sendingOf(options).maxBytes;
    this.#holdMs = Math.min(options.broker_timeout, 2 ** 30);
  }

  /** Makes one attempt, and resolves with what was not delivered. */
  async send(messages: readonly Message[], signal: AbortSignal): Promise<Failure[]> {
    const failures: Failure[] = [];
    // The signal is one receiver's, and the others go on sending.
    const interrupt = (): void => this.cluster.interrupt();
    signal.addEventListener("abort", interrupt);
    const fitting: Message[] = [];
    for (const message of messages) this.#admit(message, fitting, failures);
    try {
      const byTopic = grouped(fitting, ({ topic }) => topic);
      const backlogs: Backlog[] = [];
      for (const [name, topic] of await this.#topics.get([...byTopic.keys()], signal)) {
        const own = byTopic.get(name) ?? [];
        if (topic.error === undefined)
          backlogs.push(...this.#spread(name, topic, own, topic.partitioner.chooser(topic)));
        else failures.push({ messages: own, outcome: outcomeOf(topic.error) });
      }
      const byLeader = grouped(backlogs, ({ leader }) => leader);
      await Promise.all([...byLeader].map(([leader, own]) => this.#drain(leader, own, failures)));
    } catch (error) {
      failures.push({ messages: fitting, outcome: outcomeOf(error) });
    } finally {
      signal.removeEventListener("abort", interrupt);
    }
    return failures;
  }

  #admit(message: Message, fitting: Message[], failures: Failure[]): void {
    const size = BATCH_HEADER_BYTES + recordBound(message, this.#headers);
    const halves = size > this.#maxBytes ? halvesOf(message) : undefined;
    if (size <= this.#maxBytes) {
      fitting.push(message);
    } else if (halves === undefined) {
      const reason = `the message takes up to ${size} bytes, and max_message_bytes is ${this.#maxBytes}`;
      failures.push({ messages: [message], outcome: { status: "rejected", reason }, tooLarge: true });
    } else {
      for (const half of halves) this.#admit(half, fitting, failures);
    }
  }

  #spread(topic: string, { leaders }: Topic, messages: Message[], choose: (hash: number) => number): Backlog[] {
    return [...grouped(messages, ({ hash }) => choose(hash))].map(([partition, own]) => {
      const batches: Message[][] = [];
      let [first, size] = [0, BATCH_HEADER_BYTES];
      for (let index = 0; index < own.length; index++) {
        const bound = recordBound(own[index] as Message, this.#headers);
        if (size + bound > this.#maxBytes) {
          batches.push(own.slice(first, index));
          [first, size] = [index, BATCH_HEADER_BYTES];
        }
        size += bound;
      }
      batches.push(own.slice(first));
      return { topic, partition, leader: leaders[partition], batches };
    });
  }

  /** A request takes one batch for each partition. After a failure the rest waits too, which keeps the order. */
  async #drain(leader: Address | undefined, backlogs: Backlog[], failures: Failure[]): Promise<void> {
    const giveUp = ({ topic, batches }: Backlog, error: unknown): void => {
      this.#topics.distrust(topic);
      if (batches.length > 0) failures.push({ messages: batches.splice(0).flat(), outcome: outcomeOf(error) });
    };
    try {
      for (let left = backlogs; left.length > 0; left = left.filter(({ batches }) => batches.length > 0)) {
        const codes = leader === undefined ? undefined : await this.#produce(leader, left);
        for (const backlog of left) {
          const code = codes?.get(nameOfPlace(backlog)) ?? Code.LEADER_NOT_AVAILABLE;
          if (code === 0) {
            backlog.batches.shift();
            continue;
          }
          const error = new KafkaError(code, `the partition ${nameOfPlace(backlog)}`);
          if (isRefusal(error)) isolate(backlog, error, failures);
          else giveUp(backlog, error);
        }
      }
    } catch (error) {
      for (const backlog of backlogs) giveUp(backlog, error);
    }
  }

  /** Resolves with each partition's error code. */
  async #produce(leader: Address, backlogs: Backlog[]): Promise<Map<string, number>> {
    const lent: Buffer[] = [];
    try {
      const batches: (Place & { pieces: Buffer[] })[] = [];
      for (const {
        topic,
        partition,
        batches: [messages = []],
      } of backlogs) {
        const room = this.#buffers.take(messages.reduce((sum, one) => sum + recordBound(one, this.#headers), 0));
        lent.push(room);
        batches.push({ topic, partition, pieces: await writeBatch(messages, this.#headers, room, this.#compressor) });
      }
      const oneWay = this.#acks === 0;
      const connection = this.cluster.to(leader, "produce");
      if (oneWay) {
        // Closing the connection is then a broker's only way to say that it no longer leads a partition.
        if (this.#lastUsed.get(leader)?.closed) this.#topics.distrustAll();
        this.#lastUsed.set(leader, connection);
      }
      const [answer, version] = await connection.call(
        Apis.produce,
        (out) => {
          out.string(undefined).int16(this.#acks).int32(this.#holdMs);
          out.partitions(batches, ({ pieces }) => out.bytes(...pieces));
        },
        { holdMs: this.#acks === -1 ? this.#holdMs : 0, oneWay },
      );
      if (oneWay) return new Map(batches.map((batch) => [nameOfPlace(batch), 0]));
      const results = answer.partitions(() => {
        const code = answer.int16();
        answer.skip(version >= 5 ? 24 : 16);
        return { code };
      });
      return new Map(results.map((result) => [nameOfPlace(result), result.code]));
    } finally {
      for (const buffer of lent) this.#buffers.give(buffer);
    }
  }
}

function halvesOf({ events }: Message): Message[] | undefined {
  return typeof events === "number" ? undefined : events.halves();
}

function isTooLarge(error: unknown): boolean {
  return hasCode(error, Code.MESSAGE_TOO_LARGE, Code.RECORD_LIST_TOO_LARGE);
}

/** The fault lies in some message of the batch. */
function isRefusal(error: unknown): boolean {
  return isTooLarge(error) || hasCode(error, Code.INVALID_RECORD, Code.INVALID_TIMESTAMP);
}

/** Halves a refused batch, down to the one event that is at fault. */
function isolate({ batches }: Backlog, error: KafkaError, failures: Failure[]): void {
  const batch = batches.shift() ?? [];
  const parts = batch.length > 1 ? batch : halvesOf(batch[0] as Message);
  if (parts !== undefined) {
    batches.unshift(parts.slice(0, parts.length >> 1), parts.slice(parts.length >> 1));
    return;
  }
  const tooLarge = isTooLarge(error);
  const reason = error.message + (tooLarge ? "; the limit is the topic's max.message.bytes" : "");
  failures.push({ messages: batch, outcome: { status: "rejected", reason }, tooLarge });
}

function outcomeOf(error: unknown): Retry | Rejected {
  const reason = describeError(error);
  if (hasCode(error, Code.INVALID_TOPIC_EXCEPTION)) return { status: "rejected", reason };
  return { status: "retry", reason, unhealthy: isSetupFault(error) };
}
