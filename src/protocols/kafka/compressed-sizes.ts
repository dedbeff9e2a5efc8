/** Tells what compressed data would take, before a library that has no limit of its own is given it. */

const LZ4_MAGIC = 0x184d2204;
const ZSTD_MAGIC = 0xfd2fb528;

/** A raw snappy block starts with its size. */
export function snappySize(block: Buffer): number {
  let size = 0;
  for (let at = 0; at < 5; at++) {
    const byte = block.readUInt8(at);
    size += (byte & 127) * 128 ** at;
    if (byte < 128) break;
  }
  return size;
}

/** Whether one LZ4 frame holds at most `limit` bytes. */
export function lz4Fits(frame: Buffer, limit: number): boolean {
  if (frame.readUInt32LE(0) !== LZ4_MAGIC) throw new SyntaxError("it is not an LZ4 frame");
  const flags = frame.readUInt8(4);
  const largestBlock = 4 ** (4 + ((frame.readUInt8(5) >> 4) & 7));
  const blocks: Buffer[] = [];
  let stored = 0;
  let at = 7 + (flags & 8 ? 8 : 0) + (flags & 1 ? 4 : 0);
  for (let head = frame.readInt32LE(at); head !== 0; head = frame.readInt32LE(at)) {
    const size = head & 0x7fffffff;
    if (head < 0) stored += size;
    else blocks.push(frame.subarray(at + 4, at + 4 + size));
    at += 4 + size + (flags & 16 ? 4 : 0);
  }
  if (at + (flags & 4 ? 8 : 4) !== frame.length) throw new SyntaxError("the LZ4 frame does not end with the batch");
  if (stored + blocks.length * largestBlock <= limit) return true;
  return blocks.reduce((sum, block) => sum + lz4BlockSize(block), stored) <= limit;
}

function lz4BlockSize(block: Buffer): number {
  let at = 0;
  const length = (nibble: number): number => {
    let total = nibble;
    for (let more = nibble === 15; more; more = block[at++] === 255) total += block.readUInt8(at);
    return total;
  };
  let size = 0;
  while (at < block.length) {
    const token = block.readUInt8(at++);
    const literals = length(token >> 4);
    at += literals + 2;
    size += literals + (at > block.length ? 0 : 4 + length(token & 15));
  }
  return size;
}

/** The largest window that any of these zstd frames asks its decoder to allocate. */
export function zstdWindow(data: Buffer): number {
  let largest = 0;
  for (let at = 0; at < data.length; ) {
    if (data.readUInt32LE(at) !== ZSTD_MAGIC) throw new SyntaxError("it is not a zstd frame");
    const flags = data.readUInt8(at + 4);
    const single = (flags & 32) !== 0;
    const descriptor = data.readUInt8(at + 5);
    const sizeBytes = flags >> 6 === 0 ? Number(single) : 1 << (flags >> 6);
    at += (single ? 5 : 6) + ((1 << (flags & 3)) >> 1);
    const window = single
      ? data.readUIntLE(at, Math.min(sizeBytes, 6)) + (sizeBytes === 2 ? 256 : 0)
      : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
    largest = Math.max(largest, window);
    at += sizeBytes;
    for (let last = false; !last; ) {
      const head = data.readUIntLE(at, 3);
      last = (head & 1) === 1;
      at += 3 + (((head >> 1) & 3) === 1 ? 1 : head >> 3);
    }
    if (flags & 4) at += 4;
  }
  return largest;
}
