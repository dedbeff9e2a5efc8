import { z } from "zod";
import { condition } from "../../component/condition.js";
import type { OptionReport } from "../../component/definition.js";
import { formatString } from "../../component/format-string.js";
import { fieldPath, positiveDuration, size } from "../../component/options.js";
import { SIGNALS, type Signal } from "../../component/payload.js";
import { CODECS } from "../../protocols/kafka/compression.js";
import {
  checkClient,
  clientOptions,
  isTopicName,
  oneOf,
  TOPIC_RULE,
  unused,
  warnUnused,
} from "../../protocols/kafka/options.js";

export type Options = z.output<ReturnType<typeof kafkaOptions>>;
export type Encoding = NonNullable<Options["encoding"]>;

const QUEUE_DECIDES = "the receiver's `queue.mem` decides how much is gathered, and for how long";

function producerOptions() {
  return {
    required_acks: z
      .union([z.int(), z.string()])
      .transform((acks) => (acks === "all" ? -1 : Number(acks)))
      .refine((acks) => [-1, 0, 1].includes(acks), "expected 1, 0, or -1 (also written all)")
      .optional()
      .describe("Whose word counts as delivery: 1 (unless set) the leader's, -1 all replicas' in sync, 0 nobody's."),
    compression: z.enum(CODECS).optional().describe("`gzip` with `hosts`, else `none`. `zstd` is sent as `gzip`."),
    max_message_bytes: size()
      .refine((bytes) => bytes >= 256 && bytes <= 2 ** 27, "must be from 256 bytes to 128MiB")
      .optional()
      .describe("The largest message, and batch of messages, before compression; 1,000,000 unless set."),
  };
}

function collectorProducer() {
  return {
    ...producerOptions(),
    compression_params: z
      .strictObject({ level: z.int().min(-1).max(22).optional().describe("The level of gzip; -1 means 6.") })
      .prefault({}),
    flush_max_messages: z.int().min(0).optional().describe("Another name for `bulk_max_size`."),
    allow_auto_topic_creation: z.boolean().default(true).describe("Lets a broker that is set up for it create topics."),
    linger: unused(QUEUE_DECIDES),
  };
}

export function kafkaOptions() {
  const topic = formatString().refine(({ constant }) => constant === undefined || isTopicName(constant), TOPIC_RULE);
  const name = z.string().refine(isTopicName, TOPIC_RULE);
  const encoding = z.enum(["json", "otlp_proto", "otlp_json", "raw", "text"]).optional();
  const relayed = (fallback: string) =>
    z
      .strictObject({
        topic: name.optional().describe(`\`${fallback}\` unless this or \`topic\` is set.`),
        encoding: z.enum(["otlp_proto", "otlp_json"]).optional().describe("`otlp_proto` unless set."),
      })
      .prefault({});
  const reachable_only = z.boolean().default(false).describe("Leaves out partitions that have no leader.");
  const spreading = z
    .strictObject({
      group_events: z.int().min(1).default(1).describe("How many messages in a row go to one partition."),
      reachable_only,
    })
    .optional();
  return z.strictObject({
    ...clientOptions(),
    topic: topic.optional().describe("The topic, as a format string. `otlp_logs` unless set; required with `hosts`."),
    topics: z
      .array(
        z.strictObject({
          topic: formatString().describe("The topic, as a format string."),
          when: condition().optional().describe("The rule applies only to events that meet this condition."),
          mappings: z
            .record(z.string(), name)
            .transform((names) => new Map(Object.entries(names)))
            .optional()
            .describe("Replaces the formatted name; a name that is not listed gives no result."),
          default: name.optional().describe("The topic when the rule has no result."),
        }),
      )
      .default([])
      .describe("Rules that are tried in order before `topic`."),
    key: formatString().optional().describe("The key, as a format string. An event that lacks a field gets no key."),
    partition: z
      .strictObject({
        hash: z
          .strictObject({
            hash: z.array(fieldPath()).default([]).describe("The fields to hash, in place of the key."),
            random: z.boolean().default(true).describe("When false, an event that lacks one is a dead letter."),
            reachable_only,
          })
          .optional(),
        round_robin: spreading,
        random: spreading,
      })
      .prefault({}),
    encoding: encoding.describe("What a message holds: `json` with `hosts` or `codec`, else `otlp_proto`."),
    mapping: z
      .enum(["otel", "bodymap"])
      .optional()
      .describe("How events become [OTLP](otlphttp.md); `otel` unless set."),
    codec: z
      .strictObject({
        json: z
          .strictObject({
            pretty: z.boolean().optional().describe("Never done, which changes no decoded value; true gets a warning."),
            escape_html: z.boolean().optional().describe("The same."),
          })
          .optional(),
        format: z.strictObject({ string: formatString().describe("Sends this text in place of JSON.") }).optional(),
      })
      .optional(),
    stable_ids: z.boolean().default(false).describe("With `json`: gives each event a stable `@metadata._id`."),
    logs: z
      .strictObject({
        topic: topic.optional().describe("Wins over `topic`."),
        encoding: encoding.describe("Wins over `encoding`."),
      })
      .prefault({}),
    traces: relayed("otlp_spans"),
    metrics: relayed("otlp_metrics"),
    headers: z
      .array(z.strictObject({ key: z.string().min(1).describe("Its name."), value: z.string().describe("Its text.") }))
      .default([])
      .describe("Sent with every message."),
    record_headers: z.record(z.string(), z.string()).default({}).describe("The same as a map."),
    ...producerOptions(),
    compression_level: z.int().min(0).max(9).optional().describe("The level of gzip; 4 unless set, and 0 is none."),
    producer: z.strictObject(collectorProducer()).prefault({}),
    broker_timeout: positiveDuration().prefault("10s").describe("How long a broker may wait for its replicas."),
    bulk_max_size: z.int().optional().describe("The most events in a request; 2,048 unless it is positive."),
    worker: z.int().min(1).max(64).default(1).describe("Requests in flight. More than 1 gives up the order."),
    bulk_flush_frequency: unused(QUEUE_DECIDES),
    channel_buffer_size: unused(QUEUE_DECIDES),
  });
}

export async function checkOptions(options: Options, report: OptionReport): Promise<void> {
  const { producer, partition, codec, hosts, logs } = options;
  await checkClient(options, report);
  warnUnused(kafkaOptions().shape, options, report);
  warnUnused(collectorProducer(), producer, report, ["producer"]);
  for (const name of ["required_acks", "compression", "max_message_bytes"] as const) {
    oneOf(report, { [name]: options[name], [`producer.${name}`]: producer[name] });
  }
  const level = producer.compression_params.level;
  oneOf(report, { compression_level: options.compression_level, "producer.compression_params.level": level });
  oneOf(report, { bulk_max_size: options.bulk_max_size, "producer.flush_max_messages": producer.flush_max_messages });
  const { hash, round_robin, random } = partition;
  oneOf(report, { "partition.hash": hash, "partition.round_robin": round_robin, "partition.random": random });
  oneOf(report, {
    encoding: logs.encoding ?? options.encoding,
    "codec.json": codec?.json,
    "codec.format": codec?.format,
  });
  if (hosts !== undefined && (logs.topic ?? options.topic) === undefined && options.topics.length === 0) {
    report.error(["hosts"], "needs `topic` or `topics` beside it");
  }
  for (const [index, { topic, mappings }] of options.topics.entries()) {
    if (topic.constant === undefined || mappings !== undefined || isTopicName(topic.constant)) continue;
    report.error(["topics", index, "topic"], TOPIC_RULE);
  }
  const placeOf = (name: "required_acks" | "compression") =>
    options[name] === undefined ? ["producer", name] : [name];
  const sending = sendingOf(options);
  if (sending.acks === 0) report.warn(placeOf("required_acks"), "with 0, what a broker refuses or misses is lost");
  if ((options.compression ?? producer.compression) === "zstd") {
    report.warn(placeOf("compression"), "zstd can be read but not written, so gzip is used; lz4 costs less CPU");
  }
  if (sending.codec !== "gzip" && (options.compression_level || (level ?? -1) > 0)) {
    report.warn(level ? ["producer", "compression_params"] : ["compression_level"], "ignored: only gzip has levels");
  }
  for (const name of ["pretty", "escape_html"] as const) {
    if (codec?.json?.[name]) report.warn(["codec", "json", name], "ignored: a reader decodes the same either way");
  }
  const encoding = encodingOf(options, "logs");
  if (options.stable_ids && encoding !== "json") report.error(["stable_ids"], "needs the json encoding");
  if (options.mapping !== undefined && !isOtlp(encoding)) report.warn(["mapping"], "ignored: the encoding is not OTLP");
}

export function isOtlp(encoding: Encoding): boolean {
  return encoding === "otlp_proto" || encoding === "otlp_json";
}

export function encodingOf(options: Options, signal: Signal): Encoding {
  const { codec, hosts, encoding } = options;
  if (signal !== "logs") return options[signal].encoding ?? (encoding === "otlp_json" ? encoding : "otlp_proto");
  if (codec?.format !== undefined) return "text";
  return options.logs.encoding ?? encoding ?? ((hosts ?? codec) === undefined ? "otlp_proto" : "json");
}

/** Whether events need something of their own beside the value. */
export function isKeyed({ key, partition }: Options): boolean {
  return Boolean(key?.text || partition.hash?.hash.length);
}

/** The topic of each signal whose OTLP requests can be passed on unparsed. */
export function relayTopics(options: Options): Map<Signal, string> {
  const fallbacks = { logs: "otlp_logs", traces: "otlp_spans", metrics: "otlp_metrics" };
  const topics = new Map<Signal, string>();
  const perEvent = isKeyed(options) || options.topics.length > 0 || options.mapping === "bodymap";
  for (const signal of SIGNALS) {
    if (signal === "logs" && (perEvent || !isOtlp(encodingOf(options, signal)))) continue;
    const topic = options[signal].topic ?? options.topic ?? fallbacks[signal];
    const name = typeof topic === "string" ? topic : topic.constant;
    if (name !== undefined) topics.set(signal, name);
  }
  return topics;
}

export function sendingOf(options: Options) {
  const { producer } = options;
  const named = options.compression ?? producer.compression ?? (options.hosts === undefined ? "none" : "gzip");
  const codec = named === "zstd" ? "gzip" : named;
  const level = Math.min(9, options.compression_level ?? (producer.compression_params.level || 4));
  const events = options.bulk_max_size ?? producer.flush_max_messages ?? 0;
  return {
    acks: options.required_acks ?? producer.required_acks ?? 1,
    codec: codec === "gzip" && level === 0 ? ("none" as const) : codec,
    level,
    maxBytes: options.max_message_bytes ?? producer.max_message_bytes ?? 1_000_000,
    maxEvents: events > 0 ? events : undefined,
  } as const;
}
