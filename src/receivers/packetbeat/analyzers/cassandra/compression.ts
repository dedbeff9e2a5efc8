/**
 * Snappy and LZ4 blocks, decoded only as far as they are needed. The libraries want a whole block and make all of its
 * output, where the start of a large result is enough, and is all that was stored.
 */
import { Cursor } from "../database/cursor.js";

/** The first `limit` bytes at most. Fewer, if the block is cut. */
export function unsnappy(block: Buffer, limit: number): Expanded {
  const input = new Cursor(block, 0);
  let size = 0;
  for (let shift = 0, byte = 128; byte > 127; shift += 7) {
    if (shift > 28) throw new RangeError("a compressed block has an impossible length");
    byte = input.uint8();
    size += (byte & 127) * 2 ** shift;
  }
  const output = new Output(size, limit, block);
  while (input.left > 0 && !output.full) {
    const tag = input.uint8();
    const [kind, upper] = [tag & 3, tag >> 2];
    const extra = kind === 0 ? Math.max(0, upper - 59) : kind === 3 ? 4 : kind;
    if (input.left < extra) break;
    const value = extra > 0 ? input.uintLE(extra) : upper;
    if (kind === 0) output.literal(input, value + 1);
    else if (kind === 1) output.repeat((tag >> 5) * 256 + value, (upper & 7) + 4);
    else output.repeat(value, upper + 1);
  }
  return output.result();
}

/** Likewise. An LZ4 block does not say its own `size`. */
export function unlz4(block: Buffer, size: number, limit: number): Expanded {
  const input = new Cursor(block, 0);
  const output = new Output(size, limit, block);
  const length = (nibble: number): number => {
    let sum = nibble;
    for (let more = nibble === 15; more && input.left > 0; ) {
      const byte = input.uint8();
      sum += byte;
      more = byte === 255;
    }
    return sum;
  };
  while (input.left > 0 && !output.full) {
    const token = input.uint8();
    output.literal(input, length(token >> 4));
    if (input.left < 2 || output.full) break;
    output.repeat(input.uintLE(2), length(token & 15) + 4);
  }
  return output.result();
}

export interface Expanded {
  readonly bytes: Buffer;
  /** Of the whole. */
  readonly size: number;
}

class Output {
  readonly #bytes: Buffer;
  readonly #size: number;
  #at = 0;

  constructor(size: number, limit: number, block: Buffer) {
    this.#size = size;
    // Neither format grows by more than 255 to 1.
    this.#bytes = Buffer.allocUnsafe(Math.min(size, limit, 255 * block.length));
  }

  get full(): boolean {
    return this.#at === this.#bytes.length;
  }

  literal(input: Cursor, count: number): void {
    this.#at += input.slice(count).copy(this.#bytes, this.#at);
  }

  repeat(distance: number, count: number): void {
    if (distance === 0 || distance > this.#at) throw new RangeError("a compressed block is damaged");
    const bytes = this.#bytes;
    const end = Math.min(bytes.length, this.#at + count);
    for (let at = this.#at; at < end; at++) bytes[at] = bytes[at - distance] as number;
    this.#at = end;
  }

  result(): Expanded {
    return { bytes: this.#bytes.subarray(0, this.#at), size: this.#size };
  }
}
