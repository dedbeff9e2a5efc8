import { isUtf8 } from "node:buffer";
import { z } from "zod";
import type { Records, Run } from "../../component/exporter.js";
import type { OutgoingRecord } from "../../protocols/kafka/batch-writer.js";
import { isTopicName } from "../../protocols/kafka/options.js";
import { grouped } from "../../protocols/kafka/wire.js";
import type { OtlpFormat } from "../../protocols/otlp/format.js";
import { frameRequest } from "../../protocols/otlp/request.js";
import { Prefix } from "./encoder.js";
import { NO_HASH } from "./partitioning.js";

/** One Kafka message, and the events of the request that it stands for. */
export interface Message extends OutgoingRecord {
  readonly topic: string;
  readonly hash: number;
  /** The position of its one event, or the parts of an OTLP request. */
  readonly events: number | Bundle;
}

export interface Bundle {
  positions(): number[];
  /** The same events as two messages, unless there is only one. */
  halves(): Message[] | undefined;
}

/** A run of OTLP records, and the position of its first. */
interface Part extends Run {
  readonly position: number;
}

/** What OTLP records must have in common to share a message. */
interface Envelope {
  readonly topic: string;
  readonly key: Buffer | undefined;
  readonly hash: number;
}

export function messageOf(
  { topic, key, hash }: Envelope,
  data: Buffer,
  time: number,
  events: number | Bundle,
): Message {
  return { topic, hash, data, start: 0, keyLength: key?.length ?? -1, end: data.length, time, events };
}

function topicOf(header: Uint8Array | undefined): string {
  if (header === undefined) throw new TypeError("a Kafka record has no topic");
  return Buffer.from(header.buffer, header.byteOffset + 1, header[0]).toString("latin1");
}

/** One message for each event. With `eventTimes` it has its event's time, unless a broker might refuse that. */
export function plainMessages(runs: readonly Run[], eventTimes: boolean): Message[] {
  const messages: Message[] = [];
  const now = Date.now();
  for (const { header, data } of runs) {
    const topic = topicOf(header);
    const view = new DataView(data.buffer, data.byteOffset, data.length);
    for (let at = 0; at < data.length; ) {
      const end = at + view.getInt32(at + Prefix.size, true);
      const hash = view.getInt32(at + Prefix.hash, true);
      const keyLength = view.getInt32(at + Prefix.keyLength, true);
      const own = view.getFloat64(at + Prefix.time, true);
      const time = eventTimes && own >= 0 && own < now ? own : now;
      messages.push({ topic, hash, data, start: at + Prefix.end, keyLength, end, time, events: messages.length });
      at = end;
    }
  }
  return messages;
}

/** One OTLP request for each topic and key. `join` makes one buffer of its pieces. */
export function otlpMessages(
  records: Records,
  format: OtlpFormat,
  keyed: boolean,
  join: (pieces: Uint8Array[]) => Buffer,
): Message[] {
  const entries: (Part & Envelope)[] = [];
  const inner = new Map<Uint8Array | undefined, Uint8Array | undefined>();
  let position = 0;
  for (const run of records.runs()) {
    const topic = topicOf(run.header);
    if (!inner.has(run.header)) inner.set(run.header, run.header?.subarray(1 + topic.length));
    const header = inner.get(run.header);
    if (keyed) {
      for (const { data, start, keyLength, end, hash, events } of plainMessages([run], false)) {
        const key = keyLength < 0 ? undefined : data.subarray(start, start + keyLength);
        const record = data.subarray(start + (key?.length ?? 0), end);
        entries.push({ topic, key, hash, header, data: record, count: 1, position: position + Number(events) });
      }
    } else {
      entries.push({ topic, key: undefined, hash: NO_HASH, header, data: run.data, count: run.count, position });
    }
    position += run.count;
  }

  let each: Buffer[] | undefined;
  const singly = (part: Part): Part[] => {
    if (part.count === 1) return [part];
    each ??= records.each();
    const own = each.slice(part.position, part.position + part.count);
    return own.map((data, index) => ({ header: part.header, data, count: 1, position: part.position + index }));
  };
  const pack = (envelope: Envelope, parts: Part[]): Message =>
    messageOf(envelope, join([envelope.key ?? [], frameRequest(format, parts)].flat()), Date.now(), {
      positions: () => parts.flatMap(singly).map((part) => part.position),
      halves() {
        const all = parts.flatMap(singly);
        const middle = all.length >> 1;
        return middle === 0 ? undefined : [all.slice(0, middle), all.slice(middle)].map((half) => pack(envelope, half));
      },
    });
  const groups = grouped(entries, ({ topic, hash, key }) => `${topic} ${hash} ${key?.toString("latin1") ?? ""}`);
  return [...groups.values()].map((parts) => pack(parts[0] as Envelope, parts));
}

/** A message as a dead letter holds it: one line of JSON. */
export function letterOf({ topic, hash, data, start, keyLength, end, time }: Message): Buffer {
  const value = data.subarray(start + Math.max(0, keyLength), end);
  const letter = {
    topic,
    key: keyLength < 0 ? undefined : data.toString("utf8", start, start + keyLength),
    hash: hash === NO_HASH ? undefined : hash,
    time,
    ...(isUtf8(value) ? { value: value.toString() } : { value_base64: value.toString("base64") }),
  };
  return Buffer.from(`${JSON.stringify(letter)}\n`);
}

/** Throws unless each line is what `letterOf` makes. */
export function messagesOfLetter(body: Buffer): Message[] {
  const schema = z.object({
    topic: z.string().refine(isTopicName),
    key: z.string().optional(),
    hash: z.int().min(0).default(NO_HASH),
    time: z.int().min(0),
    value: z.string().optional(),
    value_base64: z.string().default(""),
  });
  const lines = body.toString().trimEnd().split("\n");
  return lines.map((line, position) => {
    const letter = schema.parse(JSON.parse(line));
    const key = letter.key === undefined ? undefined : Buffer.from(letter.key);
    const value = letter.value === undefined ? Buffer.from(letter.value_base64, "base64") : Buffer.from(letter.value);
    return messageOf({ ...letter, key }, Buffer.concat([key ?? [], value].flat()), letter.time, position);
  });
}
