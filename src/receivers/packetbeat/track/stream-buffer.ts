import type { Stream } from "../../../component/analyzer.js";
import type { Timestamp } from "../../../component/timestamp.js";

const EMPTY: Buffer = Buffer.alloc(0);
const SMALLEST_STORE = 512;

/** A window on the packet itself for as long as whole messages arrive. Only what a session leaves is copied. */
export class StreamBuffer implements Stream {
  readonly fromClient: boolean;
  startTime: Timestamp;
  time: Timestamp;
  position = 0;
  lost = 0;
  skipping = 0;
  /** How many bytes the session waits for. */
  wanted = 0;
  #bytes = EMPTY;
  #start = 0;
  #end = 0;
  #owned = false;
  /** The last search that failed, with positions in the stream. */
  #sought: number | string = -1;
  #soughtFrom = 0;
  #soughtTo = 0;

  constructor(fromClient: boolean, time: Timestamp) {
    this.fromClient = fromClient;
    this.startTime = time;
    this.time = time;
  }

  get length(): number {
    return this.#end - this.#start;
  }

  /** The memory that it holds. */
  get capacity(): number {
    return this.#owned ? this.#bytes.length : 0;
  }

  /** Adds bytes, which must stay as they are until `settle`. Returns whether the session has something to do. */
  append(bytes: Buffer, start: number, end: number, time: Timestamp): boolean {
    this.time = time;
    const from = start + this.#pass(end - start);
    if (this.skipping > 0) return false;
    if (this.#start === this.#end) {
      this.startTime = time;
      this.#bytes = bytes;
      this.#start = from;
      this.#end = end;
      this.#owned = false;
    } else {
      if (this.#end + end - from > this.#bytes.length) this.#move(2 * this.length + end - from);
      this.#end += bytes.copy(this.#bytes, this.#end, from, end);
    }
    if (this.length < this.wanted) return false;
    this.wanted = 0;
    return true;
  }

  /** Lets missing bytes pass as part of a `skip`, and returns how many did. */
  absorb(count: number): number {
    const passed = this.#pass(count);
    this.lost += passed;
    return passed;
  }

  /** Forgets what is buffered, and `missing` bytes after it. */
  discard(missing: number): void {
    this.position += this.length + missing;
    this.lost += missing;
    this.#start = this.#end;
    this.skipping = this.wanted = 0;
    this.settle();
  }

  /** Lets go of the packet, keeping a copy of what is left. */
  settle(): void {
    const { length } = this;
    if (length === 0) {
      this.#bytes = EMPTY;
      this.#start = this.#end = 0;
      this.#owned = false;
    } else if (!this.#owned || this.#bytes.length > 8 * length + SMALLEST_STORE) {
      this.#move(2 * length);
    }
  }

  has(count: number): boolean {
    if (count <= this.length) return true;
    this.wanted = count;
    return false;
  }

  uint8(at: number): number {
    return this.#bytes[this.#locate(at, 1)] as number;
  }

  uint16(at: number): number {
    return this.#bytes.readUInt16BE(this.#locate(at, 2));
  }

  uint32(at: number): number {
    return this.#bytes.readUInt32BE(this.#locate(at, 4));
  }

  int32(at: number): number {
    return this.#bytes.readInt32BE(this.#locate(at, 4));
  }

  uint32LE(at: number): number {
    return this.#bytes.readUInt32LE(this.#locate(at, 4));
  }

  indexOf(wanted: number | string, from = 0): number {
    const size = typeof wanted === "number" ? 1 : wanted.length;
    const first = typeof wanted === "number" ? wanted : wanted.charCodeAt(0);
    const begin = this.position + from;
    const resumes = wanted === this.#sought && begin >= this.#soughtFrom && begin <= this.#soughtTo;
    const bytes = this.#bytes;
    const last = this.#end - size;
    // A native search would run on beyond the window, through the rest of the block that the packet was read in.
    for (let at = this.#start + (resumes ? this.#soughtTo - this.position : from); at <= last; at++) {
      if (bytes[at] !== first) continue;
      let matched = 1;
      while (matched < size && bytes[at + matched] === (wanted as string).charCodeAt(matched)) matched++;
      if (matched >= size) return at - this.#start;
    }
    this.#sought = wanted;
    this.#soughtFrom = begin;
    this.#soughtTo = Math.max(begin, this.position + this.length - size + 1);
    return -1;
  }

  text(from: number, to: number, encoding: BufferEncoding = "utf8"): string {
    const start = this.#locate(from, to - from);
    return this.#bytes.toString(encoding, start, start + to - from);
  }

  peek(from = 0, to = this.length): Buffer {
    const start = this.#locate(from, to - from);
    return this.#bytes.subarray(start, start + to - from);
  }

  take(count: number): Buffer {
    const view = this.peek(0, count);
    this.skip(count);
    return view;
  }

  skip(count: number): boolean {
    if (!(Number.isSafeInteger(count) && count >= 0)) throw new RangeError("a length is out of range");
    const present = Math.min(count, this.length);
    this.#start += present;
    this.position += present;
    this.skipping += count - present;
    this.wanted = 0;
    if (present > 0) this.startTime = this.time;
    return this.skipping === 0;
  }

  #pass(count: number): number {
    const passed = Math.min(count, this.skipping);
    this.skipping -= passed;
    this.position += passed;
    return passed;
  }

  #locate(at: number, size: number): number {
    if (!(at >= 0 && size >= 0 && at + size <= this.length)) throw new RangeError("a message ends too early");
    return this.#start + at;
  }

  #move(capacity: number): void {
    // Not from Node's pool, where a few bytes would hold on to a whole slab.
    const store = Buffer.allocUnsafeSlow(Math.max(SMALLEST_STORE, capacity));
    this.#end = this.#bytes.copy(store, 0, this.#start, this.#end);
    this.#start = 0;
    this.#bytes = store;
    this.#owned = true;
  }
}
