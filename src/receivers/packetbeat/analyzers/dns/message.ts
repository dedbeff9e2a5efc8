import type { Message } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import { type Fields, roughSize } from "../../../../component/value.js";
import { Cursor } from "./cursor.js";
import { className, typeName } from "./names.js";
import { dataOf, optOf } from "./records.js";

export const [RESPONSE, TRUNCATED] = [0x8000, 0x0200];
/** What a message without records takes once it is parsed. */
const MESSAGE_BYTES = 300;

export type Question = { readonly name: string; readonly type: string; readonly class: string };

export interface DnsMessage extends Message {
  size: number;
  endTime: Timestamp;
  readonly retained: number;
  readonly fromClient: boolean;
  readonly id: number;
  readonly flags: number;
  responseCode: number;
  readonly question: Question | undefined;
  readonly answers: Fields[];
  /** More than `answers` has, if a zone transfer was too long to keep. */
  answerCount: number;
  readonly authorities: Fields[];
  readonly additionals: Fields[];
  readonly opt: Fields | undefined;
  /** Its records end early, by the sender's doing or the capture's. */
  partial: boolean;
}

export type Arrival = Pick<DnsMessage, "time" | "endTime" | "size" | "fromClient">;

/** RFC 1035. `cut` says that the capture lacks the message's end. Throws if it is malformed. */
export function parseMessage(bytes: Buffer, arrival: Arrival, cut = false): DnsMessage {
  const cursor = new Cursor(bytes);
  const [id, flags, questions] = [cursor.uint(2), cursor.uint(2), cursor.uint(2)];
  const counts = [cursor.uint(2), cursor.uint(2), cursor.uint(2)];
  let question: Question | undefined;
  for (let left = questions; left > 0; left--) {
    const next = { name: cursor.name(), type: typeName(cursor.uint(2)), class: classOf(cursor.uint(2)) };
    question ??= next;
  }
  const sections: [Fields[], Fields[], Fields[]] = [[], [], []];
  let responseCode = flags & 15;
  let opt: Fields | undefined;
  let partial = false;
  try {
    for (const [index, records] of sections.entries()) {
      for (let left = counts[index] as number; left > 0; left--) {
        const [name, type, code, ttl] = [cursor.name(), typeName(cursor.uint(2)), cursor.uint(2), cursor.uint(4)];
        const data = cursor.part(cursor.uint(2));
        if (type === "OPT") {
          responseCode |= (ttl >>> 24) << 4;
          opt = optOf(code, ttl, responseCode, data);
        } else {
          records.push({ name, type, class: classOf(code), ttl: `${ttl}`, ...dataOf(type, data) });
        }
      }
    }
  } catch (error) {
    if (!cut && (flags & TRUNCATED) === 0) throw error;
    partial = true;
  }
  const [answers, authorities, additionals] = sections;
  const { time, endTime, size, fromClient } = arrival;
  const [retained, answerCount] = [MESSAGE_BYTES + size + 2 * roughSize(sections), answers.length];
  // biome-ignore format: one literal keeps one shape
  return { time, endTime, size, fromClient, retained, id, flags, responseCode, question, answers, answerCount, authorities, additionals, opt, partial };
}

/** Multicast DNS uses the top bit as a flag. */
function classOf(code: number): string {
  return className(code === 0x8001 ? 1 : code);
}
