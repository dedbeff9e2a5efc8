import type { BufferPool } from "../../component/buffer-pool.js";
import type { Signal } from "../../component/payload.js";
import type { Progress } from "./queue.js";

/** In the place of a header: the exporter could not encode the event, and the record holds it as JSON. */
export class Unencodable {
  readonly reason: string;

  constructor(reason: string) {
    this.reason = reason;
  }
}

/** In the place of a header: the chunk is one payload. Its last record has all the bytes, and it is never cut. */
export class Relayed {
  readonly signal: Signal;

  constructor(signal: Signal) {
    this.signal = signal;
  }
}

export type Header = Uint8Array | Unencodable | Relayed | undefined;

/** The records from `from` up to the next change have this header. */
export interface HeaderChange {
  readonly from: number;
  readonly header: Header;
}

/** Events of one batch as one exporter encoded them, back to back in a pooled buffer, and which of them are settled. */
export class Chunk {
  readonly data: Buffer;
  readonly count: number;
  readonly headers: readonly HeaderChange[];
  /** What its headers take, which counts towards the limits too. */
  readonly headerBytes: number = 0;
  /** Told how many records at the start are settled, once all earlier chunks are. */
  readonly progress: Progress;
  /** Set by the lane: the events and bytes before this chunk, and the chunk after it. */
  eventsBefore = 0;
  bytesBefore = 0;
  next: Chunk | undefined = undefined;
  readonly #ends: ArrayLike<number>;
  readonly #pool: BufferPool | undefined;
  #settled = 0;
  #settledInAll = 0;
  /** Made when a record is first settled out of order. */
  #flags: Uint8Array | undefined;
  #holders = 1;

  constructor(
    data: Buffer,
    ends: ArrayLike<number>,
    headers: readonly HeaderChange[],
    progress: Progress,
    pool?: BufferPool,
  ) {
    this.data = data;
    this.count = ends.length;
    this.headers = headers;
    for (const header of new Set(headers.map((change) => change.header))) {
      if (header instanceof Uint8Array) this.headerBytes += header.length;
    }
    this.progress = progress;
    this.#ends = ends;
    this.#pool = pool;
  }

  /** How many records at the start are settled. */
  get settled(): number {
    return this.#settled;
  }

  get unsettled(): number {
    return this.count - this.#settledInAll;
  }

  /** Where record `index` starts, which is where the one before it ends. */
  offsetOf(index: number): number {
    return index === 0 ? 0 : (this.#ends[index - 1] as number);
  }

  /** How many records end at or before `offset`. */
  countWithin(offset: number): number {
    let [low, high] = [0, this.count];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#ends[middle] as number) <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The header of record `index`, and where its run ends. */
  runAt(index: number): { header: Header; to: number } {
    const { headers } = this;
    let [low, high] = [0, headers.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if ((headers[middle] as HeaderChange).from <= index) low = middle;
      else high = middle - 1;
    }
    return { header: headers[low]?.header, to: headers[low + 1]?.from ?? this.count };
  }

  /** Returns how many of the records were not settled before. */
  settle(from: number, to: number): number {
    const start = Math.max(from, this.#settled);
    if (start >= to) return 0;
    if (start === this.#settled && this.#flags === undefined) {
      this.#settled = this.#settledInAll = to;
      return to - start;
    }
    this.#flags ??= new Uint8Array(this.count);
    const flags = this.#flags;
    let fresh = 0;
    for (let index = start; index < to; index++) {
      fresh += 1 - (flags[index] as number);
      flags[index] = 1;
    }
    while (flags[this.#settled] === 1) this.#settled++;
    this.#settledInAll += fresh;
    return fresh;
  }

  /** Keeps the buffer out of the pool until a matching `release`. The lane is the first holder. */
  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders === 0) this.#pool?.give(this.data);
  }
}
