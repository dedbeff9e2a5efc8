import type { Connection, Stream } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import type { Fields } from "../../../../component/value.js";
import { InnerStream } from "../messaging/inner-stream.js";
import { OPS, type Op } from "./options.js";
import { type Framing, framingAt, takeSegment } from "./segments.js";

/** Of a body, before and after decompression. Queries and metadata come first, and values and rows last. */
export const MAX_STORED_BYTES = 256 * 1024;
const MAX_BODY_BYTES = 256 * 1024 * 1024;
const FLAG_NAMES = ["Compress", "Tracing", "CustomPayload", "Warning", "Beta"] as const;
const RESPONSES: readonly Op[] = [
  "ERROR",
  "READY",
  "AUTHENTICATE",
  "SUPPORTED",
  "RESULT",
  "EVENT",
  "AUTH_CHALLENGE",
  "AUTH_SUCCESS",
];

export const FLAG = Object.freeze({ COMPRESSED: 1, TRACING: 2, CUSTOM_PAYLOAD: 4, WARNING: 8 });

export interface Envelope {
  readonly version: number;
  readonly isResponse: boolean;
  readonly flags: number;
  readonly stream: number;
  readonly op: Op;
  /** Of the body. */
  readonly length: number;
  /** The stored start of the body, which is only lent. */
  body: Buffer;
  readonly size: number;
  readonly time: Timestamp;
  endTime: Timestamp;
  lost: boolean;
}

export function headerFields({ version, flags, stream, op, length }: Envelope): Fields {
  const names = flags === 0 ? "Default" : FLAG_NAMES.filter((_, bit) => flags & (1 << bit)).join(",") || "Unknown";
  return { version: String(version), flags: names, stream, op, length };
}

/** Cuts one direction into messages, which version 5 wraps in segments. */
export class EnvelopeReader {
  readonly #connection: Connection;
  readonly #deliver: (envelope: Envelope) => void;
  #framing: Framing | undefined;
  /** Segments may begin here: nothing was read yet, or the last message was of version 5. */
  #mayBeFramed: boolean;
  #inner: InnerStream | undefined;
  /** The message whose end is passing, and the stream's losses before that. */
  #passing: Envelope | undefined;
  #lostBefore = 0;

  constructor(connection: Connection, deliver: (envelope: Envelope) => void) {
    this.#connection = connection;
    this.#deliver = deliver;
    this.#mayBeFramed = !connection.fromStart;
  }

  read(stream: Stream): void {
    if (this.#framing === undefined) this.#envelopes(stream);
    while (this.#framing !== undefined) {
      const time = stream.startTime;
      const payload = takeSegment(stream, this.#framing);
      if (payload === undefined) return;
      this.#inner ??= new InnerStream(this.#connection, stream);
      this.#inner.feed(payload, time, (inner) => this.#envelopes(inner));
    }
  }

  /** Delivers a message of which a gap has taken the end. */
  salvage(stream: Stream): void {
    if (this.#framing !== undefined || stream.length < 9) return;
    const envelope = this.#header(stream);
    envelope.body = stream.peek(envelope.size - envelope.length);
    envelope.lost = true;
    this.#deliver(envelope);
  }

  #envelopes(stream: Stream): void {
    this.#passed(stream);
    while (stream.has(8)) {
      if (this.#mayBeFramed && this.#framing === undefined) {
        this.#framing = framingAt(stream);
        if (this.#framing !== undefined) return;
      }
      if (!stream.has(headerSize(stream))) return;
      const envelope = this.#header(stream);
      const from = envelope.size - envelope.length;
      const to = from + Math.min(envelope.length, MAX_STORED_BYTES);
      if (!stream.has(to)) return;
      this.#mayBeFramed = envelope.version >= 5;
      envelope.body = stream.peek(from, to);
      if (!stream.skip(envelope.size)) {
        envelope.body = Buffer.from(envelope.body);
        this.#connection.retain(envelope.body.length);
        this.#passing = envelope;
        this.#lostBefore = stream.lost;
        return;
      }
      this.#deliver(envelope);
    }
  }

  #passed(stream: Stream): void {
    const envelope = this.#passing;
    if (envelope === undefined) return;
    this.#passing = undefined;
    this.#connection.retain(-envelope.body.length);
    envelope.endTime = stream.time;
    envelope.lost = stream.lost > this.#lostBefore;
    this.#deliver(envelope);
  }

  #header(stream: Stream): Envelope {
    const size = headerSize(stream);
    const [version, isResponse] = [stream.uint8(0) & 127, stream.uint8(0) > 127];
    // Drivers first try the versions of DataStax Enterprise, 65 and 66.
    if (!((version >= 1 && version <= 6) || version === 65 || version === 66))
      throw new Error("a message is of an unknown version");
    const op = OPS[stream.uint8(size - 5)];
    if (op === undefined || RESPONSES.includes(op) !== isResponse) throw new Error("a message has an unknown opcode");
    if (isResponse === stream.fromClient) throw new Error("a message goes in the wrong direction");
    const length = stream.uint32(size - 4);
    if (length > MAX_BODY_BYTES) throw new Error("a message has an impossible length");
    const id = stream.int32(2) >> (size === 8 ? 24 : 16);
    return {
      version,
      isResponse,
      flags: stream.uint8(1),
      stream: id,
      op,
      length,
      body: stream.peek(0, 0),
      size: size + length,
      time: stream.startTime,
      endTime: stream.time,
      lost: false,
    };
  }
}

function headerSize(stream: Stream): number {
  return (stream.uint8(0) & 127) < 3 ? 8 : 9;
}
