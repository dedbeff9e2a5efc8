/** Tells what compressed data would take, before a library that has no limit of its own is given it. */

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
