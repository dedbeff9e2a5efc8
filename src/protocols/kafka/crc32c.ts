const POLYNOMIAL = 0x82f63b78;

/** Sixteen tables, so that sixteen bytes are taken in one step. Never written to again. */
const TABLES = makeTables();

function makeTables(): Int32Array {
  const tables = new Int32Array(16 * 256);
  for (let index = 0; index < tables.length; index++) {
    let value = index < 256 ? index : (tables[index - 256] as number);
    for (let bit = 0; bit < 8; bit++) value = value & 1 ? (value >>> 1) ^ POLYNOMIAL : value >>> 1;
    tables[index] = value;
  }
  return tables;
}

/** What a word adds to the checksum when `base / 256` bytes of the step follow it. */
function fold(tables: Int32Array, word: number, base: number): number {
  return (
    (tables[base + 768 + (word & 255)] as number) ^
    (tables[base + 512 + ((word >>> 8) & 255)] as number) ^
    (tables[base + 256 + ((word >>> 16) & 255)] as number) ^
    (tables[base + (word >>> 24)] as number)
  );
}

/** The checksum of record batches, as a signed integer. `before` is that of the bytes that precede these. */
export function crc32c(data: Uint8Array, before = 0): number {
  const tables = TABLES;
  const size = data.length;
  const view = new DataView(data.buffer, data.byteOffset, size);
  let crc = ~before;
  let at = 0;
  for (; at + 16 <= size; at += 16) {
    crc =
      fold(tables, view.getInt32(at + 4, true), 2048) ^
      fold(tables, view.getInt32(at + 8, true), 1024) ^
      fold(tables, view.getInt32(at + 12, true), 0) ^
      fold(tables, view.getInt32(at, true) ^ crc, 3072);
  }
  for (; at < size; at++) crc = (crc >>> 8) ^ (tables[(crc ^ (data[at] as number)) & 255] as number);
  return ~crc;
}
