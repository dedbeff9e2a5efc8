import type { Connection, Stream } from "../../../../component/analyzer.js";
import { HEADER, neededBytes, REQUEST_MAGIC, RESPONSE_MAGIC, readPacket } from "./binary.js";
import { MemcacheMessage, type MemcacheOptions } from "./message.js";
import { readRequestLine, readResponseLine } from "./text.js";

/** A `get` may name many keys. */
const MAX_LINE = 256 * 1024;

/** Reads the messages of one direction, a line or a packet at a time. */
export class MessageReader {
  readonly #connection: Pick<Connection, "retain">;
  readonly #options: MemcacheOptions;
  #message: MemcacheMessage | undefined;
  #position = 0;
  #lost = 0;
  #retained = 0;
  #more = true;
  /** How many bytes are next that are not parsed, and how many of them to store as a value, or -1. */
  #passing = -1;
  #kept = -1;

  constructor(connection: Pick<Connection, "retain">, options: MemcacheOptions) {
    this.#connection = connection;
    this.#options = options;
  }

  next(stream: Stream): MemcacheMessage | undefined {
    while (this.#more || this.#passing >= 0) {
      if (this.#passing >= 0 ? this.#pass(stream) : this.#readPart(stream)) continue;
      this.#retain(this.#message?.retained ?? 0);
      return undefined;
    }
    const message = this.#message as MemcacheMessage;
    message.size = stream.position - this.#position;
    message.endTime = stream.time;
    message.lost = stream.lost > this.#lost;
    message.retained += message.summary.length;
    this.#message = undefined;
    this.#more = true;
    this.#retain(0);
    return message;
  }

  #retain(bytes: number): void {
    if (bytes !== this.#retained) this.#connection.retain(bytes - this.#retained);
    this.#retained = bytes;
  }

  #pass(stream: Stream): boolean {
    if (this.#kept >= 0) {
      if (!stream.has(this.#kept)) return false;
      this.#message?.addValue(stream.peek(0, this.#kept));
    }
    const count = this.#passing;
    this.#passing = this.#kept = -1;
    return stream.skip(count);
  }

  #readPart(stream: Stream): boolean {
    if (stream.length === 0) return false;
    const binary = stream.uint8(0) === (stream.fromClient ? REQUEST_MAGIC : RESPONSE_MAGIC);
    if (this.#message === undefined) {
      this.#message = new MemcacheMessage(stream.startTime, binary);
      this.#position = stream.position;
      this.#lost = stream.lost;
    }
    if (binary !== this.#message.binary) throw new Error("a response changes between text and binary");
    return binary ? this.#readPacket(stream, this.#message) : this.#readLine(stream, this.#message);
  }

  #readPacket(stream: Stream, message: MemcacheMessage): boolean {
    if (!stream.has(HEADER)) return false;
    const needed = neededBytes(stream.peek(0, HEADER));
    if (!stream.has(needed)) return false;
    this.#passing = HEADER + stream.uint32(8) - needed;
    const { value, more } = readPacket(message, stream.take(needed));
    if (value !== undefined) this.#kept = message.countValue(value, this.#options);
    this.#more = more;
    return true;
  }

  #readLine(stream: Stream, message: MemcacheMessage): boolean {
    const newline = stream.indexOf(10);
    if ((newline < 0 ? stream.length : newline) > MAX_LINE) throw new Error("a line is longer than 256 KiB");
    if (newline < 0) return false;
    const line = stream.text(0, newline).trimEnd();
    stream.skip(newline + 1);
    const read = stream.fromClient ? readRequestLine : readResponseLine;
    const { value, more = false } = read(message, line, this.#options.parseunknown || line === "");
    this.#more = more;
    if (value !== undefined) {
      this.#passing = value + 2;
      this.#kept = message.countValue(value, this.#options);
    }
    return true;
  }
}
