import { sleep } from "../../component/sleep.js";
import type { Cluster, Topic } from "../../protocols/kafka/cluster.js";
import { Code, hasCode } from "../../protocols/kafka/errors.js";
import type { Options } from "./options.js";
import { Partitioner } from "./partitioning.js";

const MAX_TOPICS = 4096;

export interface KnownTopic extends Topic {
  readonly partitioner: Partitioner;
  staleAt: number;
}

/** The partitions and leaders of the topics that were written to lately. */
export class TopicCache {
  readonly #cluster: Cluster;
  readonly #options: Options;
  readonly #known = new Map<string, KnownTopic>();

  constructor(cluster: Cluster, options: Options) {
    this.#cluster = cluster;
    this.#options = options;
  }

  /** Has an entry for each name. Throws if no broker answers. */
  async get(names: readonly string[], signal: AbortSignal): Promise<Map<string, KnownTopic>> {
    const { metadata, producer, partition } = this.#options;
    const { max = 3, backoff = 250 } = metadata.retry;
    const topics = new Map<string, KnownTopic>();
    for (const name of names) {
      const known = this.#known.get(name);
      if (known !== undefined && known.staleAt > performance.now()) topics.set(name, known);
    }
    let wanted = names.filter((name) => !topics.has(name));
    for (let attempt = 0; wanted.length > 0 && attempt <= max; attempt++) {
      if (attempt > 0) await sleep(backoff, signal);
      signal.throwIfAborted();
      for (const [name, topic] of await this.#cluster.topics(wanted, producer.allow_auto_topic_creation)) {
        const whole = topic.error === undefined && !topic.leaders.includes(undefined);
        const staleAt = performance.now() + (whole ? this.#cluster.settings.refreshMs : backoff);
        const known = {
          ...topic,
          staleAt,
          partitioner: this.#known.get(name)?.partitioner ?? new Partitioner(partition),
        };
        topics.set(name, known);
        if (this.#known.size >= MAX_TOPICS) this.#known.clear();
        if (topic.error === undefined) this.#known.set(name, known);
      }
      // A topic that the broker is creating looks like either of these.
      wanted = wanted.filter((name) =>
        hasCode(topics.get(name)?.error, Code.UNKNOWN_TOPIC_OR_PARTITION, Code.LEADER_NOT_AVAILABLE),
      );
    }
    return topics;
  }

  distrust(name: string): void {
    const known = this.#known.get(name);
    if (known !== undefined) known.staleAt = 0;
  }

  distrustAll(): void {
    for (const known of this.#known.values()) known.staleAt = 0;
  }
}
