import { z } from "zod";
import type { OptionReport } from "../../component/definition.js";
import { duration, positiveDuration, size } from "../../component/options.js";
import type { Signal } from "../../component/payload.js";
import {
  checkClient,
  clientOptions,
  isTopicName,
  oneOf,
  shortText,
  TOPIC_RULE,
  unused,
  warnUnused,
} from "../../protocols/kafka/options.js";
import { parsersOption } from "../../protocols/parsers/options.js";

export type Options = z.output<ReturnType<typeof kafkaOptions>>;
export type Encoding = NonNullable<Options["encoding"]>;
export type Settings = ReturnType<typeof settingsOf>;

/** What a topic holds. */
export interface Content {
  readonly signal: Signal;
  readonly encoding: Encoding;
}

const MEBIBYTE = 1024 * 1024;
const DEFAULT_TOPICS = Object.freeze({ logs: "otlp_logs", traces: "otlp_spans", metrics: "otlp_metrics" });

export function kafkaOptions() {
  const name = z.string().refine(isTopicName, `${TOPIC_RULE}; patterns are not supported`);
  const names = z.array(name).min(1).optional();
  const encoding = z
    .enum(["text", "text_utf-8", "json", "raw", "otlp_proto", "otlp_json"])
    .transform((value) => (value === "text_utf-8" ? "text" : value))
    .optional();
  const ofSignal = (signal: Signal) => ({
    topics: names.describe(`Wins over \`topics\`. Without either, \`${DEFAULT_TOPICS[signal]}\`.`),
    topic: name.optional().describe("The same for one topic."),
  });
  const otlp = z.enum(["otlp_proto", "otlp_json"]).optional().describe("`otlp_proto` unless set.");
  const fetchSize = size()
    .refine((bytes) => bytes <= 128 * MEBIBYTE, "must be at most 128MiB")
    .optional();
  const span = positiveDuration().refine((ms) => ms <= 86_400_000, "must be at most 24h");
  const strategy = z.enum(["range", "roundrobin", "sticky", "cooperative-sticky"]).optional();
  return z.strictObject({
    ...clientOptions(),
    topics: names.describe("The topics to read; required with `hosts`."),
    topic: name.optional().describe("The same for one topic."),
    encoding: encoding.describe("What a message holds: `text` with `hosts`, else `otlp_proto`."),
    logs: z.strictObject({ ...ofSignal("logs"), encoding: encoding.describe("Wins over `encoding`.") }).prefault({}),
    traces: z.strictObject({ ...ofSignal("traces"), encoding: otlp }).prefault({}),
    metrics: z.strictObject({ ...ofSignal("metrics"), encoding: otlp }).prefault({}),
    group_id: shortText().optional().describe("The consumer group: required with `hosts`, else `otel-collector`."),
    group_instance_id: shortText().optional().describe("Makes it a static member, whose restart moves no partition."),
    initial_offset: z
      .enum(["oldest", "earliest", "newest", "latest"])
      .optional()
      .describe("Where a group without an offset starts: `oldest` with `hosts`, else `latest`."),
    isolation_level: z
      .enum(["read_uncommitted", "read_committed"])
      .default("read_uncommitted")
      .describe("`read_committed` leaves out open and aborted transactions."),
    expand_event_list_from_field: z
      .string()
      .min(1)
      .optional()
      .describe("With `text`: each item of this list in a JSON message becomes an event."),
    parsers: parsersOption.describe("With `text`: applied to each partition's messages; see [Parsers](parsers.md)."),
    kafka_fields: z.boolean().optional().describe("Adds the `kafka.*` fields; on by default for `text` with `hosts`."),
    stable_ids: z
      .boolean()
      .default(false)
      .describe("Gives an event that has no `@metadata._id` one that is the same in every member of the group."),
    fetch: z
      .strictObject({
        min: fetchSize.describe("The bytes that a broker waits for; 1 unless set."),
        default: fetchSize.describe("The bytes to ask of one partition; 1MiB unless set."),
        max: fetchSize.describe("The bytes to ask of one broker; 4MiB unless positive. A larger batch still comes."),
      })
      .prefault({}),
    min_fetch_size: fetchSize.describe("The Collector's name for `fetch.min`."),
    max_partition_fetch_size: fetchSize.describe("The Collector's name for `fetch.default`."),
    default_fetch_size: fetchSize.describe("Its older name."),
    max_fetch_size: fetchSize.describe("The Collector's name for `fetch.max`."),
    max_wait_time: span.optional().describe("How long a broker waits for `fetch.min`; 250ms unless set."),
    max_fetch_wait: span.optional().describe("The Collector's name for it."),
    max_decompress_batch_bytes: size()
      .refine((bytes) => bytes > 0 && bytes <= 1024 * MEBIBYTE, "must be from 1 byte to 1GiB")
      .prefault("64MiB")
      .describe("The most that a batch may decompress to. A larger one holds up its partition."),
    session_timeout: span.prefault("10s").describe("How long the group waits for a member that has gone silent."),
    heartbeat_interval: span.prefault("3s").describe("The time between heartbeats."),
    rebalance: z
      .strictObject({
        strategy: strategy.describe(
          "`range` unless set, or `roundrobin`. The sticky ones mean `range`, with a warning.",
        ),
        timeout: span.prefault("60s").describe("How long the group waits for its members to join again."),
        max_retries: z
          .int()
          .min(0)
          .default(4)
          .describe("Failures in a row before `connect_backoff`; `--once` then fails."),
        retry_backoff: span.prefault("2s").describe("The wait after each of those."),
      })
      .prefault({}),
    group_rebalance_strategy: strategy.describe("The Collector's name for `rebalance.strategy`."),
    connect_backoff: span
      .prefault("30s")
      .describe("The wait between attempts once `rebalance.max_retries` are used up."),
    consume_backoff: span.prefault("2s").describe("The wait after a failed fetch."),
    wait_close: duration()
      .prefault("5s")
      .describe("How long a rebalance waits for events in flight; at most half of `rebalance.timeout`."),
    autocommit: z
      .strictObject({
        enable: z.boolean().default(true).describe("When false, offsets are committed as soon as they are safe."),
        interval: span.prefault("1s").describe("The time between commits of the offsets that are safe."),
      })
      .prefault({}),
    message_marking: unused("an offset is always committed after its events are safe"),
    error_backoff: unused("exporters retry, and a full queue pauses the partitions"),
  });
}

export async function checkOptions(options: Options, report: OptionReport): Promise<void> {
  const { hosts, fetch, logs, rebalance, group_rebalance_strategy } = options;
  await checkClient(options, report);
  warnUnused(kafkaOptions().shape, options, report);
  oneOf(report, { topics: options.topics, topic: options.topic });
  for (const signal of ["logs", "traces", "metrics"] as const) {
    oneOf(report, { [`${signal}.topics`]: options[signal].topics, [`${signal}.topic`]: options[signal].topic });
  }
  const { min_fetch_size, max_fetch_size, max_partition_fetch_size, default_fetch_size } = options;
  oneOf(report, { "fetch.min": fetch.min, min_fetch_size });
  oneOf(report, { "fetch.max": fetch.max, max_fetch_size });
  oneOf(report, { "fetch.default": fetch.default, max_partition_fetch_size, default_fetch_size });
  oneOf(report, { max_wait_time: options.max_wait_time, max_fetch_wait: options.max_fetch_wait });
  oneOf(report, { "rebalance.strategy": rebalance.strategy, group_rebalance_strategy });
  if ((rebalance.strategy ?? group_rebalance_strategy)?.endsWith("sticky")) {
    const place = rebalance.strategy === undefined ? ["group_rebalance_strategy"] : ["rebalance", "strategy"];
    report.warn(place, "is not supported, so range is used");
  }
  if (hosts !== undefined && options.group_id === undefined) report.error(["hosts"], "needs `group_id` beside it");
  if (hosts !== undefined && (topicsIn(logs) ?? topicsIn(options)) === undefined) {
    report.error(["hosts"], "needs `topics` beside it");
  }
  if ((options.metadata.retry.max ?? options.metadata.retry.backoff) !== undefined) {
    report.warn(["metadata", "retry"], "ignored: the receiver asks again after each consume_backoff");
  }
  if (options.heartbeat_interval >= options.session_timeout) {
    report.error(["heartbeat_interval"], "must be less than session_timeout");
  }
  if (logsEncoding(options) === "text") return;
  if (options.parsers.length > 0) report.error(["parsers"], "needs the text encoding");
  if (options.expand_event_list_from_field) report.error(["expand_event_list_from_field"], "needs the text encoding");
}

function topicsIn({ topics, topic }: Pick<Options, "topics" | "topic">): string[] | undefined {
  return topic === undefined ? topics : [topic];
}

function logsEncoding({ logs, encoding, hosts }: Options): Encoding {
  return logs.encoding ?? encoding ?? (hosts === undefined ? "otlp_proto" : "text");
}

/** Throws if two of `signals` would share a topic, whose messages do not say which they are. */
export function contentsOf(options: Options, signals: Iterable<Signal>): Map<string, Content> {
  const contents = new Map<string, Content>();
  for (const signal of signals) {
    const otlp = options[signal].encoding ?? (options.encoding === "otlp_json" ? "otlp_json" : "otlp_proto");
    for (const topic of topicsIn(options[signal]) ?? topicsIn(options) ?? [DEFAULT_TOPICS[signal]]) {
      const other = contents.get(topic)?.signal ?? signal;
      if (other !== signal)
        throw new Error(`the topic ${topic} cannot hold both ${other} and ${signal}; set ${signal}.topics`);
      contents.set(topic, { signal, encoding: signal === "logs" ? logsEncoding(options) : otlp });
    }
  }
  return contents;
}

/** The options that have several names, or defaults that depend on the spelling. */
export function settingsOf(options: Options) {
  const { hosts, fetch } = options;
  const start = options.initial_offset ?? (hosts === undefined ? "latest" : "oldest");
  return {
    group: options.group_id ?? "otel-collector",
    fromOldest: start === "oldest" || start === "earliest",
    committedOnly: options.isolation_level === "read_committed",
    roundRobin: (options.rebalance.strategy ?? options.group_rebalance_strategy) === "roundrobin",
    kafkaFields: options.kafka_fields ?? (hosts !== undefined && logsEncoding(options) === "text"),
    minBytes: (fetch.min ?? options.min_fetch_size) || 1,
    partitionBytes: (fetch.default ?? options.max_partition_fetch_size ?? options.default_fetch_size) || MEBIBYTE,
    maxBytes: (fetch.max ?? options.max_fetch_size) || 4 * MEBIBYTE,
    waitMs: Math.ceil(options.max_wait_time ?? options.max_fetch_wait ?? 250),
  };
}
