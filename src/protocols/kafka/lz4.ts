/** LZ4 frames. The library's own frame functions set up megabytes for each call, which costs more than a batch does. */

const MAGIC = 0x184d2204;
/** The magic number; independent blocks of up to 4 MiB, without checksums; and the checksum of that. */
const FRAME_HEAD = "04224d18607073";
const BLOCK_BYTES = 4 * 1024 * 1024;
const STORED = 0x80000000;
/** Copies go four bytes at a time, and may write this far past their end. */
const SLACK = 8;
const MAX_KEPT_BYTES = 16 * 1024 * 1024;

/** `compress` makes one block, behind four bytes of size. */
export function lz4Frame(data: Buffer, compress: (data: Buffer) => Buffer): Buffer[] {
  const pieces: Buffer[] = [Buffer.from(FRAME_HEAD, "hex")];
  for (let at = 0; at < data.length; at += BLOCK_BYTES) {
    const plain = data.subarray(at, at + BLOCK_BYTES);
    const block = compress(plain);
    const shrank = block.length - 4 < plain.length;
    block.writeUInt32LE(shrank ? block.length - 4 : STORED + plain.length);
    pieces.push(...(shrank ? [block] : [block.subarray(0, 4), plain]));
  }
  return [...pieces, Buffer.alloc(4)];
}

/** Decodes into one buffer again and again. It leaves the frames' checksums alone, since a batch has its own. */
export class Lz4Reader {
  #out = Buffer.allocUnsafeSlow(SLACK);

  /** Valid until the next call; nothing if it would be over `limit`. Throws if the data is damaged. */
  read(data: Buffer, limit: number): Buffer | undefined {
    if (this.#out.length > MAX_KEPT_BYTES) this.#out = Buffer.allocUnsafeSlow(SLACK);
    let length = 0;
    for (let at = 0; at < data.length; ) {
      if (data.readUInt32LE(at) !== MAGIC) throw new SyntaxError("it is not an LZ4 frame");
      const flags = data.readUInt8(at + 4);
      at += 7 + (flags & 8 ? 8 : 0) + (flags & 1 ? 4 : 0);
      for (let head = data.readInt32LE(at); head !== 0; head = data.readInt32LE(at)) {
        const end = at + 4 + (head & 0x7fffffff);
        if (end > data.length) throw damaged();
        const block = data.subarray(at + 4, end);
        for (;;) {
          const room = Math.min(limit, this.#out.length - SLACK);
          const after = head < 0 ? store(block, this.#out, length, room) : expand(block, this.#out, length, room);
          if (after >= 0) {
            length = after;
            break;
          }
          if (room === limit) return undefined;
          const larger = Buffer.allocUnsafeSlow(Math.min(limit, Math.max(2 * room, 8 * block.length)) + SLACK);
          this.#out.copy(larger, 0, 0, length);
          this.#out = larger;
        }
        at = end + (flags & 16 ? 4 : 0);
      }
      at += flags & 4 ? 8 : 4;
    }
    return this.#out.subarray(0, length);
  }
}

/** Like `expand`, this appends at `start` and returns the new length, or -1 if that would be over `room`. */
function store(block: Buffer, out: Buffer, start: number, room: number): number {
  return start + block.length > room ? -1 : start + block.copy(out, start);
}

function expand(block: Buffer, out: Buffer, start: number, room: number): number {
  const end = block.length;
  const from = new DataView(block.buffer, block.byteOffset, end);
  const to = new DataView(out.buffer, out.byteOffset, out.length);
  let length = start;
  for (let at = 0; at < end; ) {
    const token = block[at++] as number;
    let literals = token >> 4;
    for (let more = literals === 15; more; more = block[at++] === 255) literals += from.getUint8(at);
    if (at + literals > end) throw damaged();
    if (length + literals > room) return -1;
    if (at + literals + 4 > end) block.copy(out, length, at, at + literals);
    else
      for (let done = 0; done < literals; done += 4) to.setInt32(length + done, from.getInt32(at + done, true), true);
    at += literals;
    length += literals;
    if (at === end) break;

    const distance = from.getUint16(at, true);
    at += 2;
    let size = 4 + (token & 15);
    for (let more = size === 19; more; more = block[at++] === 255) size += from.getUint8(at);
    if (distance === 0 || distance > length) throw damaged();
    const stop = length + size;
    if (stop > room) return -1;
    if (distance < 4) for (; length < stop; length++) out[length] = out[length - distance] as number;
    else for (; length < stop; length += 4) to.setInt32(length, to.getInt32(length - distance, true), true);
    length = stop;
  }
  return length;
}

function damaged(): SyntaxError {
  return new SyntaxError("its LZ4 data is damaged");
}
