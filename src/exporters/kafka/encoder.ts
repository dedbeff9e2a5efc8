import type { ByteWriter } from "../../component/byte-writer.js";
import { LogEvent } from "../../component/event.js";
import { FormatString } from "../../component/format-string.js";
import { JsonWriter } from "../../component/json-writer.js";
import { share } from "../../component/value.js";
import { VERSION } from "../../component/version.js";
import { jsonDocument } from "../../protocols/event-text.js";
import { isTopicName, TOPIC_RULE } from "../../protocols/kafka/options.js";
import { createLogsEncoder } from "../../protocols/otlp/encoder.js";
import type { OtlpFormat } from "../../protocols/otlp/format.js";
import { encodingOf, isKeyed, type Options } from "./options.js";
import { hashOfFields, hashOfKey, NO_HASH } from "./partitioning.js";

/**
 * A record in the queue is this prefix, the key and the value. Its header is the topic's length, the topic, and any
 * OTLP header. OTLP records without keys have no prefix, so that a run of them is a ready part of a request.
 */
export const Prefix = Object.freeze({ size: 0, keyLength: 4, hash: 8, time: 12, end: 20 });

const MAX_TOPICS = 4096;

// biome-ignore lint/suspicious/noConfusingVoidType: only OTLP has headers
type ValueEncoder = (event: LogEvent, out: ByteWriter) => Uint8Array | void;

interface Headers {
  readonly plain: Buffer;
  readonly byOtlp: WeakMap<Uint8Array, Buffer>;
}

export function createEncoder(options: Options, otlp: OtlpFormat | undefined) {
  const topicOf = topicSelector(options);
  const value = otlp === undefined ? plainValue(options) : createLogsEncoder(otlp, options.mapping ?? "otel").encode;
  const write = otlp === undefined || isKeyed(options) ? prefixed(options, value) : value;
  const known = new Map<string, Headers>();
  return (event: LogEvent, out: ByteWriter): Uint8Array => {
    const topic = topicOf(event);
    let headers = known.get(topic);
    if (headers === undefined) {
      if (!isTopicName(topic)) throw new Error(`${JSON.stringify(topic.slice(0, 80))} is not legal: ${TOPIC_RULE}`);
      if (known.size >= MAX_TOPICS) known.clear();
      headers = { plain: Buffer.from([topic.length, ...Buffer.from(topic)]), byOtlp: new WeakMap() };
      known.set(topic, headers);
    }
    const inner = write(event, out);
    if (!inner) return headers.plain;
    let header = headers.byOtlp.get(inner);
    if (header === undefined) {
      header = Buffer.concat([headers.plain, inner]);
      headers.byOtlp.set(inner, header);
    }
    return header;
  };
}

function topicSelector({ topic, topics, logs, hosts }: Options): (event: LogEvent) => string {
  const last = logs.topic ?? topic ?? (hosts === undefined ? new FormatString("otlp_logs") : undefined);
  return (event) => {
    for (const rule of topics) {
      if (rule.when !== undefined && !rule.when(event)) continue;
      const text = rule.topic.format(event);
      const name = (text && rule.mappings ? rule.mappings.get(text) : text) || rule.default;
      if (name !== undefined) return name;
    }
    if (last === undefined) throw new Error("no rule of `topics` has a result, and there is no `topic`");
    const name = last.constant ?? last.format(event);
    if (name === undefined) throw new Error(`the topic ${last.text} has no result: ${last.explain(event)}`);
    return name;
  };
}

function prefixed({ key, partition }: Options, value: ValueEncoder): ValueEncoder {
  const { hash: fields = [], random = true } = partition.hash ?? {};
  return (event, out) => {
    const start = out.length;
    out.reserve(Prefix.end);
    out.length += Prefix.end;
    const text = key?.format(event);
    if (text) out.text(text);
    const keyLength = text ? out.length - start - Prefix.end : -1;
    let hash: number | string = NO_HASH;
    if (fields.length > 0) hash = hashOfFields(event, fields);
    else if (text) hash = hashOfKey(out.buffer, start + Prefix.end, out.length);
    if (typeof hash === "string" && !random) throw new Error(`partition.hash has no result: ${hash}`);
    const header = value(event, out);
    const view = out.words(0);
    view.setInt32(start + Prefix.size, out.length - start, true);
    view.setInt32(start + Prefix.keyLength, keyLength, true);
    view.setInt32(start + Prefix.hash, typeof hash === "string" ? NO_HASH : hash, true);
    view.setFloat64(start + Prefix.time, event.timestamp.toMillis(), true);
    return header;
  };
}

function plainValue(options: Options): ValueEncoder {
  const format = options.codec?.format?.string;
  if (format !== undefined) {
    return (event, out) => {
      const text = format.format(event);
      if (text === undefined) throw new Error(`codec.format.string has no result: ${format.explain(event)}`);
      out.text(text);
    };
  }
  const encoding = encodingOf(options, "logs");
  if (encoding === "json") return documentValue(options.stable_ids);
  const json = new JsonWriter();
  return ({ fields: { message } }, out) => {
    if (message === undefined) throw new Error(`the ${encoding} encoding sends the field "message", which is missing`);
    if (message instanceof Uint8Array) out.bytes(message);
    else if (typeof message === "string" && encoding === "text") out.text(message);
    else json.value(out, message);
  };
}

function documentValue(withIds: boolean): ValueEncoder {
  const document = jsonDocument(share({ beat: "filebeat", type: "_doc", version: VERSION }));
  if (!withIds) return document;
  return (event, out) => {
    const identified = new LogEvent(event.fields, event.timestamp);
    identified.metadata = { ...event.metadata, _id: event.metadata?._id ?? event.stableId };
    document(identified, out);
  };
}
