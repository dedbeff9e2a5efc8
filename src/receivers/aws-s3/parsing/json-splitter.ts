import { isUtf8 } from "node:buffer";
import { characterStart } from "../../../protocols/listener/framer.js";
import { GrowingBuffer } from "../../../protocols/listener/growing-buffer.js";

export interface ValueSink {
  /** `offset` is where the text starts in the stream. A `fault` is set if the text cannot be a whole JSON value. */
  value(text: string, offset: number, fault: "too long" | "broken" | undefined): void;
  /** The next value has bytes that are not UTF-8. */
  invalid(): void;
}

const NEWLINE = 0x0a;
const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_BRACKET = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;
const NONE = -1;

/**
 * Cuts a stream of JSON values, on one line each or on many, into their texts, holding one at a time. A list of objects
 * at the top, or any list under the top-level key `field`, gives its items instead, and what surrounds it is dropped.
 * It checks no more than nesting. A value that cannot go on ends with its line, so that it takes no others with it.
 */
export class JsonSplitter {
  readonly #sink: ValueSink;
  readonly #maxBytes: number;
  readonly #field: Buffer | undefined;
  readonly #anyList: boolean;
  readonly #held = new GrowingBuffer();
  #base = 0;
  /** Where in the stream the current text starts. */
  #start = NONE;
  #depth = 0;
  /** The depth inside the list whose items are passed on. */
  #listDepth = NONE;
  #inString = false;
  #escaped = false;
  /** In a line that does not start like an object or a list. */
  #inProse = false;
  #opener = 0;
  /** The last byte outside strings that is not white space. */
  #last = 0;
  #atLineStart = false;
  /** How much of `field` the latest string directly in the outermost object has spelled. */
  #matched = NONE;

  constructor(field: string | undefined, maxBytes: number, sink: ValueSink) {
    this.#anyList = field === ".[]";
    this.#field = field === undefined || this.#anyList ? undefined : Buffer.from(field);
    this.#maxBytes = maxBytes;
    this.#sink = sink;
  }

  push(data: Buffer): void {
    for (let at = 0; at < data.length; ) {
      if (this.#inString) at = this.#string(data, at);
      else if (this.#inProse) at = this.#prose(data, at);
      else this.#structure(data, at++);
    }
    if (this.#start !== NONE) this.#hold(data, data.length);
    this.#base += data.length;
  }

  /** Passes on what is left. Returns false if the stream ends inside a list whose items were being passed on. */
  end(): boolean {
    const whole = this.#listDepth === NONE;
    const atItemEnd = this.#depth === this.#listDepth && (this.#last === CLOSE_BRACE || this.#last === CLOSE_BRACKET);
    this.#emit(Buffer.alloc(0), 0, !this.#inProse && !atItemEnd);
    return whole;
  }

  #string(data: Buffer, from: number): number {
    let escaped = this.#escaped;
    let at = from;
    for (; at < data.length; at++) {
      const byte = data[at];
      if (byte === NEWLINE || (byte === QUOTE && !escaped)) break;
      escaped = byte === BACKSLASH && !escaped;
    }
    this.#escaped = escaped;
    if (this.#matched !== NONE) {
      const end = this.#matched + at - from;
      this.#matched = this.#field?.subarray(this.#matched, end).equals(data.subarray(from, at)) ? end : NONE;
    }
    if (at === data.length) return at;
    if (data[at] === NEWLINE) this.#giveUp(data, at);
    this.#inString = false;
    return at + 1;
  }

  #prose(data: Buffer, from: number): number {
    const at = data.indexOf(NEWLINE, from);
    if (at < 0) return data.length;
    this.#inProse = false;
    this.#emit(data, at, false);
    return at + 1;
  }

  #structure(data: Buffer, at: number): void {
    const byte = data[at] as number;
    if (byte <= SPACE) {
      this.#atLineStart = byte === NEWLINE;
      return;
    }
    const last = this.#last;
    const opens = byte === OPEN_BRACE || byte === OPEN_BRACKET;
    const closes = byte === CLOSE_BRACE || byte === CLOSE_BRACKET;
    if (this.#atLineStart && opens && this.#depth > 0 && last !== COMMA && last !== COLON && last !== OPEN_BRACKET) {
      this.#giveUp(data, at);
    }
    this.#atLineStart = false;
    this.#last = byte;

    if (this.#depth === 0) {
      this.#start = this.#base + at;
      this.#opener = byte;
      this.#inProse = !opens;
      this.#depth = opens ? 1 : 0;
      if (byte === OPEN_BRACKET && this.#anyList) this.#enterList();
      return;
    }
    if (this.#depth === 1 && byte === OPEN_BRACE && last === OPEN_BRACKET) this.#enterList();
    if (this.#depth === this.#listDepth) {
      if (byte === COMMA || closes) this.#emit(data, at, false);
      else if (this.#start === NONE) this.#start = this.#base + at;
      if (closes) this.#listDepth = NONE;
    }
    if (byte === QUOTE) {
      this.#inString = true;
      this.#escaped = false;
      this.#matched = this.#field !== undefined && this.#depth === 1 && this.#opener === OPEN_BRACE ? 0 : NONE;
    } else if (opens) {
      const isField = this.#depth === 1 && last === COLON && this.#matched === this.#field?.length;
      this.#depth++;
      if (isField && byte === OPEN_BRACKET) this.#enterList();
    } else if (closes && --this.#depth === 0) {
      if (last === OPEN_BRACKET) this.#drop();
      else this.#emit(data, at + 1, false);
    }
  }

  #enterList(): void {
    this.#drop();
    this.#listDepth = this.#depth;
  }

  #drop(): void {
    this.#start = NONE;
    if (this.#held.length > 0) this.#held.take();
  }

  #giveUp(data: Buffer, at: number): void {
    this.#emit(data, at, true);
    this.#depth = 0;
    this.#listDepth = NONE;
  }

  /** Keeps one byte more than the limit, which shows that the text was longer. */
  #hold(data: Buffer, to: number): void {
    const from = Math.max(0, this.#start - this.#base);
    const end = Math.min(to, from + this.#maxBytes + 1 - this.#held.length);
    if (end > from) this.#held.append(Buffer.from(data.subarray(from, end)));
  }

  #emit(data: Buffer, to: number, broken: boolean): void {
    const start = this.#start;
    if (start === NONE) return;
    const spans = start < this.#base;
    if (spans) this.#hold(data, to);
    const bytes = spans ? this.#held.take() : data.subarray(start - this.#base, to);
    const tooLong = bytes.length > this.#maxBytes;
    const text = bytes.toString("utf8", 0, tooLong ? characterStart(bytes, 0, this.#maxBytes) : bytes.length);
    this.#start = NONE;
    if (!tooLong && text.includes("\ufffd") && !isUtf8(bytes)) this.#sink.invalid();
    this.#sink.value(text.trimEnd(), start, tooLong ? "too long" : broken ? "broken" : undefined);
  }
}
