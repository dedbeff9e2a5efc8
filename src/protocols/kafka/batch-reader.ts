import { BATCH_HEADER_BYTES } from "./batch-writer.js";
import { CODECS, type Codec } from "./compression.js";
import { crc32c } from "./crc32c.js";
import { readInt64 } from "./wire.js";

export interface Batch {
  readonly firstOffset: number;
  /** Just past its last offset, which compaction may have removed. */
  readonly endOffset: number;
  readonly codec: Codec;
  readonly count: number;
  readonly firstTime: number;
  /** The time of all its records, if the broker set it. */
  readonly appendTime: number | undefined;
  /** Whose transaction it is part of. */
  readonly transaction: bigint | undefined;
  /** It marks the end of a transaction, and holds no messages. */
  readonly control: boolean;
  readonly body: Buffer;
}

/** The whole batches of a fetch, which may end with part of one. Throws at a damaged one. */
export function* batchesOf(data: Buffer): Generator<Batch> {
  for (let at = 0; at + 17 <= data.length; ) {
    const end = at + 12 + data.readUInt32BE(at + 8);
    if (end > data.length) return;
    const batch = data.subarray(at, end);
    at = end;
    if (batch[16] === 0 || batch[16] === 1) throw new SyntaxError("it has the format of Kafka before 0.11");
    if (batch.length < BATCH_HEADER_BYTES || batch[16] !== 2) throw new SyntaxError("it is not a record batch");
    if (crc32c(batch.subarray(21)) !== batch.readInt32BE(17)) throw new SyntaxError("its checksum is wrong");
    const attributes = batch.readInt16BE(21);
    const codec = CODECS[attributes & 7];
    if (codec === undefined) throw new SyntaxError(`its compression, number ${attributes & 7}, is not known`);
    const firstOffset = readInt64(batch, 0);
    yield {
      firstOffset,
      endOffset: firstOffset + batch.readInt32BE(23) + 1,
      codec,
      count: batch.readInt32BE(57),
      firstTime: readInt64(batch, 27),
      appendTime: attributes & 8 ? readInt64(batch, 35) : undefined,
      transaction: attributes & 16 ? batch.readBigInt64BE(43) : undefined,
      control: (attributes & 32) !== 0,
      body: batch.subarray(BATCH_HEADER_BYTES),
    };
  }
}

/** Steps through the records of a batch, and makes no object for each. */
export class RecordCursor {
  readonly data: Buffer;
  offset = 0;
  /** In milliseconds; negative if there is none. */
  time = 0;
  valueStart = 0;
  valueEnd = 0;
  /** The value is null. */
  tombstone = false;
  readonly #batch: Batch;
  #left: number;
  #at = 0;
  #end = 0;
  #keyStart = 0;
  #keyEnd = 0;
  #checksum: number | undefined;

  /** `data` is the batch's body, decompressed. */
  constructor(batch: Batch, data: Buffer) {
    this.#batch = batch;
    this.#left = batch.count;
    this.data = data;
  }

  /** Throws if the record is damaged. */
  next(): boolean {
    if (this.#left-- <= 0) return false;
    const { firstOffset, firstTime, appendTime } = this.#batch;
    this.#checksum = undefined;
    this.#at = this.#end;
    this.#end = this.data.length;
    const size = this.#varint();
    if (size < 0 || this.#at + size > this.#end) throw damaged();
    this.#end = this.#at++ + size;
    const delay = this.#varint();
    this.time = appendTime ?? firstTime + delay;
    this.offset = firstOffset + this.#varint();
    this.#keyStart = this.#pass(this.#varint());
    this.#keyEnd = this.#at;
    const length = this.#varint();
    this.tombstone = length < 0;
    this.valueStart = this.#pass(length);
    this.valueEnd = this.#at;
    return true;
  }

  value(): Buffer {
    return this.data.subarray(this.valueStart, this.valueEnd);
  }

  /** Of the value. */
  checksum(): number {
    this.#checksum ??= crc32c(this.value());
    return this.#checksum;
  }

  text(): string {
    return this.data.toString(undefined, this.valueStart, this.valueEnd);
  }

  key(): string {
    return this.#keyStart === this.#keyEnd ? "" : this.data.toString(undefined, this.#keyStart, this.#keyEnd);
  }

  /** Each as `key: value`. */
  headers(): string[] {
    this.#at = this.valueEnd;
    const headers: string[] = [];
    for (let left = this.#varint(); left > 0; left--) headers.push(`${this.#string()}: ${this.#string()}`);
    return headers;
  }

  #string(): string {
    return this.data.toString(undefined, this.#pass(this.#varint()), this.#at);
  }

  #pass(length: number): number {
    const start = this.#at;
    if (length > 0) this.#at += length;
    if (this.#at > this.#end) throw damaged();
    return start;
  }

  #varint(): number {
    let value = 0;
    for (let scale = 1; this.#at < this.#end && scale < 2 ** 70; scale *= 128) {
      const byte = this.data[this.#at++] as number;
      value += (byte & 127) * scale;
      if (byte < 128) return value & 1 ? -(value + 1) / 2 : value / 2;
    }
    throw damaged();
  }
}

function damaged(): SyntaxError {
  return new SyntaxError("a record runs past its end");
}
