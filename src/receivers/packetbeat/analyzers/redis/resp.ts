import type { Connection, Message, Stream } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";

/** How much of a message's text is kept. Also the longest line, as in Redis. */
const MAX_TEXT = 64 * 1024;
const MAX_NESTING = 64;
const INLINE_WORD = /"(?:[^"\\]|\\.)*"?|'[^']*'?|\S+/g;
const UNTIL_END = Number.POSITIVE_INFINITY;

export interface RespMessage extends Message {
  /** Its first character, or nothing for an inline command. */
  readonly type: string;
  /** The value, with lists as `[a, b]` and maps as `{a: b}`. Empty for a command. */
  readonly text: string;
  /** The scalars directly in the outermost list. Of a reply, only the first three. */
  readonly items: string[];
  readonly cut: boolean;
  readonly lost: boolean;
}

interface Level {
  readonly type: string;
  readonly count: number;
  seen: number;
}

/** Reads RESP2 and RESP3 one element at a time, so that nothing is read twice and long values pass unstored. */
export class RespReader {
  readonly #connection: Connection;
  readonly #levels: Level[] = [];
  #time: Timestamp | undefined;
  #position = 0;
  #lost = 0;
  #type = "";
  #text = "";
  #items: string[] = [];
  #room = MAX_TEXT;
  #retained = 0;
  #cut = false;
  /** How many attributes are open. They describe a value and are no part of it. */
  #attributes = 0;
  #bulk = -1;
  #bulkPrefix = 0;
  #complete = false;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  next(stream: Stream): RespMessage | undefined {
    while (!this.#complete) {
      if (this.#bulk >= 0 ? this.#readBulk(stream) : this.#readLine(stream)) continue;
      this.#retain(MAX_TEXT - this.#room);
      return undefined;
    }
    const message = {
      time: this.#time as Timestamp,
      endTime: stream.time,
      size: stream.position - this.#position,
      retained: MAX_TEXT - this.#room,
      type: this.#type,
      text: this.#cut ? `${this.#text}...` : this.#text,
      items: this.#items,
      cut: this.#cut,
      lost: stream.lost > this.#lost,
    };
    this.#time = undefined;
    this.#type = this.#text = "";
    this.#items = [];
    this.#room = MAX_TEXT;
    this.#cut = this.#complete = false;
    this.#retain(0);
    return message;
  }

  #retain(bytes: number): void {
    if (bytes !== this.#retained) this.#connection.retain(bytes - this.#retained);
    this.#retained = bytes;
  }

  #readLine(stream: Stream): boolean {
    const newline = stream.indexOf(10);
    if ((newline < 0 ? stream.length : newline) > MAX_TEXT) throw new Error("a line is longer than 64 KiB");
    if (newline < 0) return false;
    const end = newline > 0 && stream.uint8(newline - 1) === 13 ? newline - 1 : newline;
    const type = String.fromCharCode(stream.uint8(0));
    const first = this.#time === undefined;
    if (first) {
      this.#time = stream.startTime;
      this.#position = stream.position;
      this.#lost = stream.lost;
    }
    if (stream.fromClient && first && type !== "*") {
      this.#items = (stream.text(0, end).match(INLINE_WORD) ?? []).map((word) => word.replace(/^(["'])(.*)\1$/, "$2"));
      this.#room -= end;
      this.#complete = true;
    } else if (stream.fromClient && !first && type !== "$") {
      throw new Error("a command has an argument that is no bulk string");
    } else {
      if (this.#levels.length === 0) this.#type = type;
      this.#element(stream, type, end);
    }
    stream.skip(newline + 1);
    return true;
  }

  #element(stream: Stream, type: string, end: number): void {
    switch (type) {
      case "+":
      case "-":
      case ":":
      case ",":
      case "(":
        this.#scalar(stream, stream.text(1, end));
        break;
      case "#":
        this.#scalar(stream, String(stream.text(1, end) === "t"));
        break;
      case "_":
        this.#scalar(stream, "nil");
        break;
      case "$":
      case "!":
      case "=":
      case ";":
        this.#bulkHeader(stream, type, lengthOf(stream, end));
        break;
      case "*":
      case "~":
      case ">":
      case "%":
      case "|":
        this.#open(stream, type, lengthOf(stream, end) * (type === "%" || type === "|" ? 2 : 1));
        break;
      case ".":
        this.#endStreamed(stream);
        break;
      default:
        throw new Error("a value has an unknown type");
    }
  }

  #bulkHeader(stream: Stream, type: string, length: number): void {
    if (length === UNTIL_END) this.#open(stream, "$", length);
    else if (length < 0) this.#scalar(stream, "nil");
    else if (type === ";" && length === 0) this.#endStreamed(stream);
    else {
      this.#bulk = length;
      // A verbatim string begins with its format, such as `txt:`.
      this.#bulkPrefix = type === "=" ? 4 : 0;
    }
  }

  #readBulk(stream: Stream): boolean {
    const length = this.#bulk;
    const kept = this.#cut ? 0 : Math.min(length, Math.max(0, this.#room));
    if (!stream.has(kept)) return false;
    this.#bulk = -1;
    this.#scalar(stream, stream.text(Math.min(kept, this.#bulkPrefix), kept), kept < length);
    return stream.skip(length + 2);
  }

  #scalar(stream: Stream, text: string, cut = false): void {
    this.#separate(stream);
    const wanted = stream.fromClient || this.#items.length < 3;
    if (wanted && this.#levels.length === 1 && this.#attributes === 0 && !this.#cut) this.#items.push(text);
    this.#write(stream, text);
    if (cut) this.#cut = true;
    this.#advance(stream);
  }

  #open(stream: Stream, type: string, count: number): void {
    if (count < 0) {
      this.#scalar(stream, "nil");
      return;
    }
    if (this.#levels.length >= MAX_NESTING) throw new Error(`a value is nested more than ${MAX_NESTING} deep`);
    if (type === "|") this.#attributes++;
    this.#separate(stream);
    if (type !== "$") this.#write(stream, type === "%" ? "{" : "[");
    this.#levels.push({ type, count, seen: 0 });
    if (count === 0 && this.#close(stream)) this.#advance(stream);
  }

  #endStreamed(stream: Stream): void {
    if (this.#levels.at(-1)?.count !== UNTIL_END) throw new Error("a streamed value ends that has not begun");
    if (this.#close(stream)) this.#advance(stream);
  }

  /** Returns whether what ended counts as a value. */
  #close(stream: Stream): boolean {
    const { type } = this.#levels.pop() as Level;
    if (type !== "$") this.#write(stream, type === "%" ? "}" : "]");
    if (type === "|") this.#attributes--;
    return type !== "|";
  }

  #advance(stream: Stream): void {
    for (let level = this.#levels.at(-1); level !== undefined; level = this.#levels.at(-1)) {
      if (++level.seen < level.count || !this.#close(stream)) return;
    }
    this.#complete = true;
  }

  #separate(stream: Stream): void {
    const level = this.#levels.at(-1);
    if (level === undefined || level.seen === 0 || level.type === "$") return;
    this.#write(stream, level.type === "%" && level.seen % 2 === 1 ? ": " : ", ");
  }

  #write(stream: Stream, text: string): void {
    if (this.#attributes > 0 || this.#cut) return;
    if (!stream.fromClient) this.#text += text;
    this.#room -= text.length;
    if (this.#room < 0) this.#cut = true;
  }
}

function lengthOf(stream: Stream, end: number): number {
  if (end === 2 && stream.uint8(1) === 0x3f) return UNTIL_END;
  if (end === 3 && stream.text(1, 3) === "-1") return -1;
  let length = end > 1 && end < 12 ? 0 : Number.NaN;
  for (let at = 1; at < end && length >= 0; at++) {
    const digit = stream.uint8(at) - 0x30;
    length = digit >= 0 && digit <= 9 ? length * 10 + digit : Number.NaN;
  }
  if (Number.isNaN(length)) throw new Error("a length is not a number");
  return length;
}
