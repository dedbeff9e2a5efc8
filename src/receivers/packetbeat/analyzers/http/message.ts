import { brotliDecompressSync, constants, gunzipSync, inflateRawSync, inflateSync } from "node:zlib";
import type { Connection, Message } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import type { Head } from "./head.js";

/** What a parsed head costs besides its text. */
const [BYTES_PER_HEAD, BYTES_PER_HEADER] = [600, 120];

/** A request or a response, from when its head is whole. It accounts for its own memory. */
export class HttpMessage implements Message {
  readonly head: Head;
  readonly time: Timestamp;
  endTime: Timestamp;
  size: number;
  readonly retained = 0;
  /** Without the framing of chunks. */
  bodySize = 0;
  contentLength: number | undefined = undefined;
  complete = false;
  /** Some of its body is missing from the capture. */
  damaged = false;
  /** How many more bytes of the body are to be kept. */
  room = 0;
  readonly #connection: Connection;
  #body: Buffer | undefined;
  #kept = 0;
  #held = 0;

  constructor(head: Head, size: number, time: Timestamp, endTime: Timestamp, connection: Connection) {
    this.head = head;
    this.size = size;
    this.time = time;
    this.endTime = endTime;
    this.#connection = connection;
    this.#hold(size + BYTES_PER_HEAD + BYTES_PER_HEADER * head.names.length);
  }

  /** The part of the body that was kept. */
  get body(): Buffer | undefined {
    return this.#body?.subarray(0, this.#kept);
  }

  keep(bytes: Buffer): void {
    const count = Math.min(bytes.length, this.room);
    const capacity = this.#body?.length ?? 0;
    if (this.#kept + count > capacity) {
      const larger = Buffer.allocUnsafeSlow(Math.min(2 * capacity + count, this.#kept + this.room));
      this.#body?.copy(larger, 0, 0, this.#kept);
      this.#body = larger;
      this.#hold(larger.length - capacity);
    }
    this.#kept += bytes.copy(this.#body as Buffer, this.#kept, 0, count);
    this.room -= count;
  }

  release(): void {
    this.#hold(-this.#held);
    this.head.forget();
    this.#body = undefined;
    this.room = 0;
  }

  #hold(bytes: number): void {
    this.#held += bytes;
    this.#connection.retain(bytes);
  }
}

/** The codings that were applied to a body, in that order. */
export function codingsOf(head: Head): string[] {
  const all = [...head.list("content-encoding"), ...head.list("transfer-encoding")];
  return all.filter((coding) => coding !== "chunked" && coding !== "identity");
}

/** Undoes them. A body that was cut short gives what it can. Throws if one is unknown, or gives over `limit` bytes. */
export function decoded(body: Buffer, codings: readonly string[], limit: number): Buffer {
  if (codings.length > 4) throw new Error("it has too many encodings");
  const options = { maxOutputLength: limit, finishFlush: constants.Z_SYNC_FLUSH };
  return codings.reduceRight((bytes, coding) => {
    if (coding === "gzip" || coding === "x-gzip") return gunzipSync(bytes, options);
    if (coding === "br")
      return brotliDecompressSync(bytes, { ...options, finishFlush: constants.BROTLI_OPERATION_FLUSH });
    if (coding !== "deflate") throw new Error("its encoding is unknown");
    // Some servers leave out the zlib wrapper.
    const wrapped = bytes.length > 1 && (bytes.readUInt8(0) & 15) === 8 && bytes.readUInt16BE(0) % 31 === 0;
    return (wrapped ? inflateSync : inflateRawSync)(bytes, options);
  }, body);
}
