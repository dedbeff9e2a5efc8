import type { Connection, Stream } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";

/** A message that starts with its length. */
export interface Frame {
  /** Its first bytes, header included. Only lent. */
  readonly bytes: Buffer;
  readonly size: number;
  readonly time: Timestamp;
  endTime: Timestamp;
  /** The capture lacks a part of it. */
  lost: boolean;
}

export interface Framing {
  /** The size of the message at the start of the stream, or nothing until more bytes are there. */
  measure(stream: Stream): number | undefined;
  /** How many bytes of that message are worth storing. */
  worth(stream: Stream): number;
  frame(frame: Frame): void;
  /** The messages so far are not followed by the next. */
  reset?(): void;
}

/** Cuts one direction into messages, storing the start of each and letting the rest pass. */
export class Frames {
  readonly #connection: Connection;
  readonly #framing: Framing;
  #stopped = false;
  /** The size of the message whose start is awaited. */
  #awaited = 0;
  #passing: Frame | undefined;
  #lostBefore = 0;
  #afterGap = 0;

  constructor(connection: Connection, framing: Framing) {
    this.#connection = connection;
    this.#framing = framing;
  }

  stop(): void {
    this.#stopped = true;
  }

  /** Forgets the message under way. */
  reset(): void {
    this.#connection.retain(-(this.#passing?.bytes.length ?? 0));
    this.#passing = undefined;
    this.#awaited = this.#afterGap = 0;
    this.#framing.reset?.();
  }

  read(stream: Stream): void {
    const rest = this.#afterGap;
    this.#afterGap = 0;
    if (rest > 0 && !stream.skip(rest)) return;
    this.#release(stream);
    while (!this.#stopped && stream.length > 0) {
      const size = this.#awaited || this.#framing.measure(stream);
      if (size === undefined) return;
      const kept = Math.min(size, this.#framing.worth(stream));
      this.#awaited = size;
      if (!stream.has(kept)) return;
      if (stream.length < size) this.#hold(stream, kept);
      const { startTime: time, time: endTime } = stream;
      const bytes = stream.peek(0, kept);
      this.#awaited = 0;
      if (!stream.skip(size)) return;
      this.#framing.frame({ bytes, size, time, endTime, lost: false });
    }
  }

  /** Whether the gap lies within one message, so that the next can still be found. */
  bridge(stream: Stream, count: number): boolean {
    const rest = (this.#awaited || this.#afterGap) - stream.length - count;
    if (rest < 0) return false;
    if (this.#awaited > 0) this.#hold(stream, stream.length);
    this.#awaited = 0;
    this.#afterGap = rest;
    this.#lostBefore = -1;
    if (rest === 0) this.#release(stream);
    return true;
  }

  #hold(stream: Stream, kept: number): void {
    const bytes = Buffer.from(stream.peek(0, kept));
    this.#passing = { bytes, size: this.#awaited, time: stream.startTime, endTime: stream.time, lost: false };
    this.#lostBefore = stream.lost;
    this.#connection.retain(kept);
  }

  #release(stream: Stream): void {
    const frame = this.#passing;
    if (frame === undefined) return;
    this.#passing = undefined;
    this.#connection.retain(-frame.bytes.length);
    frame.endTime = stream.time;
    frame.lost = stream.lost !== this.#lostBefore;
    this.#framing.frame(frame);
  }
}

/** Passes over what has arrived, in the hope that the next segment starts a message. */
export function passOver(stream: Stream): undefined {
  stream.skip(stream.length);
  return undefined;
}

export function startsTls(stream: Stream): boolean {
  return stream.length >= 2 && stream.uint8(0) === 0x16 && stream.uint8(1) === 3;
}
