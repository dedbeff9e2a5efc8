import type { Connection, Stream } from "../../../../component/analyzer.js";
import { Head } from "./head.js";
import { HttpMessage } from "./message.js";

const [LF, CR] = [0x0a, 0x0d];
const MAX_HEAD = 1024 * 1024;
/** The longest line that gives a chunk's size, is a trailer, or is looked at for the start of a message. */
const MAX_LINE = 16 * 1024;
const REQUEST_START = /(?:GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH|PROPFIND) \S+ HTTP\/1\.[01]\r?$/;
const RESPONSE_START = /HTTP\/1\.[01] [1-5]\d\d(?: |\r?$)/;

/** `lost`: somewhere in a message, looking for the next. `rest`: in a body that ends with the connection. */
type State = "lost" | "head" | "body" | "rest" | "chunk size" | "chunk" | "chunk end" | "trailers" | "over";

export interface ReaderEvents {
  /** Says whether a body may follow. */
  begun(message: HttpMessage): boolean;
  ended(message: HttpMessage): void;
}

/** Finds the messages in one direction of a connection. Bodies pass through, and are kept only as far as asked. */
export class MessageReader {
  /** The one whose body is being read. */
  message: HttpMessage | undefined;
  readonly #connection: Connection;
  readonly #events: ReaderEvents;
  #state: State;
  #head: Head | undefined;
  /** How many bytes of the head are whole lines. */
  #scanned = 0;
  #remaining = 0;

  constructor(connection: Connection, events: ReaderEvents) {
    this.#connection = connection;
    this.#events = events;
    this.#state = connection.fromStart ? "head" : "lost";
  }

  read(stream: Stream): void {
    while (stream.length > 0 && this.#step(stream));
  }

  /** Returns whether the place in the stream is still known. */
  gap(count: number): boolean {
    const { message } = this;
    if (this.#state === "lost") return true;
    const counted = (this.#state === "body" || this.#state === "chunk") && count <= this.#remaining;
    if (message === undefined) return false;
    message.damaged = true;
    message.room = 0;
    if (!counted && this.#state !== "rest") return false;
    this.#passed(message, count);
    return true;
  }

  /** The sender has closed. */
  end(): void {
    if (this.#state === "rest") this.#finish();
  }

  /** The body that was announced may never come. */
  abandon(): void {
    this.message = undefined;
    this.#state = "lost";
  }

  /** What follows is not HTTP. */
  stop(): void {
    this.#state = "over";
  }

  /** Returns false if it needs more bytes. */
  #step(stream: Stream): boolean {
    const message = this.message as HttpMessage;
    switch (this.#state) {
      case "head":
        return this.#readHead(stream);
      case "lost":
        return this.#seek(stream);
      case "over":
        return false;
      case "body":
      case "chunk":
      case "rest": {
        const count = Math.min(stream.length, this.#remaining);
        if (message.room > 0) message.keep(stream.peek(0, count));
        stream.skip(count);
        message.endTime = stream.time;
        this.#passed(message, count);
        return true;
      }
      default:
        return this.#readChunkLine(stream, message);
    }
  }

  #seek(stream: Stream): boolean {
    const end = stream.indexOf(LF);
    if (end < 0) {
      if (stream.length > 2 * MAX_LINE) stream.skip(stream.length - MAX_LINE);
      return false;
    }
    // The last body need not have ended with a line.
    const from = Math.max(0, end - MAX_LINE);
    const found = stream.text(from, end, "latin1").search(stream.fromClient ? REQUEST_START : RESPONSE_START);
    stream.skip(found < 0 ? end + 1 : from + found);
    if (found >= 0) this.#state = "head";
    return true;
  }

  #readHead(stream: Stream): boolean {
    if (this.#head === undefined) {
      const first = stream.uint8(0);
      if (first === CR || first === LF) return stream.skip(1);
      if (first <= 0x20 || first > 0x7e) throw new Error("it is not HTTP");
    }
    for (;;) {
      const start = this.#scanned;
      const end = stream.indexOf(LF, start);
      if ((end < 0 ? stream.length : end) > MAX_HEAD) throw new Error("a message's headers are larger than 1 MiB");
      if (end < 0) return false;
      const length = end - start - (end > start && stream.uint8(end - 1) === CR ? 1 : 0);
      this.#scanned = end + 1;
      if (this.#head === undefined) this.#head = new Head(stream.text(0, length), stream.fromClient);
      else if (length === 0) break;
    }
    const head = this.#head;
    head.readFields(stream.text(0, this.#scanned));
    const message = new HttpMessage(head, this.#scanned, stream.startTime, stream.time, this.#connection);
    stream.skip(this.#scanned);
    this.#head = undefined;
    this.#scanned = 0;
    this.#begin(message, stream.fromClient);
    return true;
  }

  /** RFC 9112, section 6.3. */
  #begin(message: HttpMessage, isRequest: boolean): void {
    const coding = message.head.list("transfer-encoding").at(-1);
    if (coding === undefined || coding === "identity") message.contentLength = contentLengthOf(message.head);
    this.message = message;
    const hasBody = this.#events.begun(message);
    const length = message.contentLength ?? (isRequest ? 0 : Number.POSITIVE_INFINITY);
    if (hasBody && coding === "chunked") {
      this.#state = "chunk size";
    } else if (hasBody && length > 0) {
      this.#state = Number.isFinite(length) ? "body" : "rest";
      this.#remaining = length;
    } else {
      this.#finish();
    }
  }

  #readChunkLine(stream: Stream, message: HttpMessage): boolean {
    const end = stream.indexOf(LF);
    if ((end < 0 ? stream.length : end) > MAX_LINE) throw new Error("a line between chunks is too long");
    if (end < 0) return false;
    const line = stream.text(0, end, "latin1").trim();
    stream.skip(end + 1);
    message.size += end + 1;
    message.endTime = stream.time;
    if (this.#state === "chunk size") {
      if (!/^0*[\da-f]{1,12}[ \t]*(?:;|$)/i.test(line)) throw new Error("a chunk has no size");
      this.#remaining = Number.parseInt(line, 16);
      this.#state = this.#remaining === 0 ? "trailers" : "chunk";
    } else if (this.#state === "chunk end") {
      if (line !== "") throw new Error("a chunk is longer than it says");
      this.#state = "chunk size";
    } else if (line === "") {
      this.#finish();
    }
    return true;
  }

  #passed(message: HttpMessage, count: number): void {
    message.size += count;
    message.bodySize += count;
    this.#remaining -= count;
    if (this.#remaining > 0) return;
    if (this.#state === "chunk") this.#state = "chunk end";
    else this.#finish();
  }

  #finish(): void {
    const message = this.message as HttpMessage;
    message.complete = true;
    this.message = undefined;
    if (this.#state !== "over") this.#state = "head";
    this.#events.ended(message);
  }
}

function contentLengthOf(head: Head): number | undefined {
  const text = head.first("content-length");
  if (text === undefined) return undefined;
  const repeated =
    text.includes(",") || head.names.lastIndexOf("content-length") > head.names.indexOf("content-length");
  const [length = "", other] = repeated ? new Set(head.list("content-length")) : [text];
  if (other !== undefined || !/^\d{1,15}$/.test(length)) throw new Error("Content-Length is not one number");
  return Number(length);
}
