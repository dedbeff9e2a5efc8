import { CODECS, type Compressor } from "./compression.js";
import { crc32c } from "./crc32c.js";
import { sizeOf, Writer } from "./wire.js";

export const BATCH_HEADER_BYTES = 61;
/** The most that a record takes beyond its key, value and headers. */
const RECORD_OVERHEAD = 29;

/** A key and a value that lie back to back in `data`. */
export interface OutgoingRecord {
  readonly data: Buffer;
  readonly start: number;
  /** -1 without a key. */
  readonly keyLength: number;
  readonly end: number;
  /** In milliseconds. */
  readonly time: number;
}

export function recordBound({ start, end }: OutgoingRecord, headers: Buffer): number {
  return end - start + headers.length + RECORD_OVERHEAD;
}

/** The end of every record that has these headers. */
export function encodeHeaders(headers: readonly { key: string; value: string }[]): Buffer {
  const texts = headers.flatMap(({ key, value }) => [Buffer.from(key), Buffer.from(value)]);
  const out = Buffer.alloc(sizeOf(texts) + 5 * texts.length + 5);
  let at = writeVarint(out, 0, headers.length);
  for (const text of texts) {
    at = writeVarint(out, at, text.length);
    at += text.copy(out, at);
  }
  return out.subarray(0, at);
}

/**
 * The pieces of one record batch in format 2. `room` must hold the `recordBound` of all records, and is in use as long
 * as the pieces are.
 */
export async function writeBatch(
  records: readonly OutgoingRecord[],
  headers: Buffer,
  room: Buffer,
  compressor: Compressor,
): Promise<Buffer[]> {
  const first = records[0]?.time ?? 0;
  const latest = records.reduce((time, record) => Math.max(time, record.time), first);
  const body = await compressor.compress(room.subarray(0, writeRecords(records, headers, room, first)));
  const out = new Writer().int64(0).int32(BATCH_HEADER_BYTES - 12 + sizeOf(body));
  // No leader epoch, format 2, and room for the checksum.
  out.int32(-1).int8(2).int32(0);
  out.int16(CODECS.indexOf(compressor.codec)).int32(records.length - 1);
  // No producer id, epoch or sequence follow the times.
  out.int64(first).int64(latest).int64(-1).int16(-1).int32(-1).int32(records.length);
  const head = Buffer.concat(out.pieces());
  const checksum = body.reduce((crc, piece) => crc32c(piece, crc), crc32c(head.subarray(21)));
  head.writeInt32BE(checksum, 17);
  return [head, ...body];
}

function writeRecords(records: readonly OutgoingRecord[], headers: Buffer, out: Buffer, firstTime: number): number {
  let at = 0;
  for (let index = 0; index < records.length; index++) {
    const { data, start, keyLength, end, time } = records[index] as OutgoingRecord;
    const valueStart = keyLength > 0 ? start + keyLength : start;
    const delay = time - firstTime;
    const numbers = varintSize(delay) + varintSize(index) + varintSize(keyLength) + varintSize(end - valueStart);
    at = writeVarint(out, at, 1 + numbers + end - start + headers.length);
    out[at++] = 0;
    at = writeVarint(out, writeVarint(out, writeVarint(out, at, delay), index), keyLength);
    for (let from = start; from < valueStart; from++) out[at++] = data[from] as number;
    at = writeVarint(out, at, end - valueStart);
    out.set(new Uint8Array(data.buffer, data.byteOffset + valueStart, end - valueStart), at);
    at += end - valueStart;
    if (headers.length === 1) out[at] = 0;
    else out.set(headers, at);
    at += headers.length;
  }
  return at;
}

function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

function varintSize(value: number): number {
  let size = 1;
  for (let limit = 128, rest = zigzag(value); rest >= limit; limit *= 128) size++;
  return size;
}

function writeVarint(out: Buffer, start: number, value: number): number {
  let at = start;
  let rest = zigzag(value);
  for (; rest > 127; rest = Math.floor(rest / 128)) out[at++] = (rest & 127) | 128;
  out[at] = rest;
  return at + 1;
}
