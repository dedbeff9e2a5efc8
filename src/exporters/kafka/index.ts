import { joinInto } from "../../component/buffer-pool.js";
import { defineExporter, type Records, type Rejected, type Retry, type SendResult } from "../../component/exporter.js";
import { SIGNALS } from "../../component/payload.js";
import { JsonFormat } from "../../protocols/otlp/json-format.js";
import { ProtobufFormat } from "../../protocols/otlp/protobuf-format.js";
import { jsonOf } from "../../protocols/otlp/to-json.js";
import { createEncoder } from "./encoder.js";
import { letterOf, type Message, messageOf, messagesOfLetter, otlpMessages, plainMessages } from "./messages.js";
import { checkOptions, encodingOf, isKeyed, isOtlp, kafkaOptions, relayTopics, sendingOf } from "./options.js";
import { NO_HASH } from "./partitioning.js";
import { probeCluster } from "./probe.js";
import { type Failure, Producer } from "./producer.js";

/** Leaves room in an OTLP message for its resources, so that a full request seldom has to be halved. */
const OTLP_FILL = 0.9;

export const kafkaExporter = defineExporter({
  type: "kafka",
  schema: kafkaOptions(),
  signals: SIGNALS,
  check: checkOptions,
  lacks: (options, signal) =>
    signal === "logs" || relayTopics(options).has(signal) ? undefined : `needs ${signal}.topic for ${signal}`,
  create(options, { buffers }) {
    const encoding = encodingOf(options, "logs");
    const newFormat = () => (encoding === "otlp_json" ? new JsonFormat() : new ProtobufFormat());
    const format = isOtlp(encoding) ? newFormat() : undefined;
    const { maxBytes, maxEvents } = sendingOf(options);
    const relayed = relayTopics(options);
    const messagesOf = (records: Records, join: (pieces: Uint8Array[]) => Buffer): Message[] =>
      format === undefined
        ? plainMessages(records.runs(), options.hosts !== undefined)
        : otlpMessages(records, format, isKeyed(options), join);
    let producer: Producer | undefined;
    const started = (): Producer => {
      if (producer === undefined) throw new Error("the exporter has not been started");
      return producer;
    };
    return {
      encoding: "kafka_messages",
      limits: { events: maxEvents, bytes: format && Math.floor(maxBytes * OTLP_FILL), concurrency: options.worker },
      usesStableIds: options.stable_ids,
      relays: [...relayed.keys()],
      encode: createEncoder(options, format),
      frame: (records) => messagesOf(records, Buffer.concat).map(letterOf),
      async start() {
        producer = await Producer.open(options, buffers);
      },
      async send(records, signal) {
        const lent: Buffer[] = [];
        const messages = messagesOf(records, (pieces) => {
          const joined = joinInto(buffers, pieces);
          lent.push(joined.lent);
          return joined.bytes;
        });
        try {
          return resultOf(await started().send(messages, signal), records.count);
        } finally {
          for (const buffer of lent) buffers.give(buffer);
        }
      },
      async sendFramed(body, _count, signal) {
        const messages = messagesOfLetter(body);
        return resultOf(await started().send(messages, signal), messages.length);
      },
      async sendPayload(payload, signal) {
        const topic = relayed.get(payload.signal);
        if (topic === undefined) return { status: "rejected", reason: `${payload.signal} have no fixed OTLP topic` };
        const value = encodingOf(options, payload.signal) === "otlp_json" ? jsonOf(payload) : payload.bytes;
        const message = messageOf({ topic, key: undefined, hash: NO_HASH }, value, Date.now(), 0);
        const [failure] = await started().send([message], signal);
        if (failure?.tooLarge) return { status: "split", reason: failure.outcome.reason };
        return failure?.outcome ?? { status: "delivered" };
      },
      probe: (report, signal) => probeCluster(options, started().cluster, report, signal),
      close: () => producer?.cluster.close(),
    };
  },
});

function resultOf(failed: readonly Failure[], count: number): SendResult {
  const failures = new Map<number, Retry | Rejected>();
  for (const { messages, outcome } of failed) {
    for (const { events } of messages) {
      for (const position of typeof events === "number" ? [events] : events.positions())
        failures.set(position, outcome);
    }
  }
  const [first] = failed;
  if (first === undefined) return { status: "delivered" };
  return failed.length === 1 && failures.size === count ? first.outcome : { status: "mixed", failures };
}
