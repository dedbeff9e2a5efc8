import { DELIMITED, FIXED32, FIXED64, VARINT } from "./wire.js";

const TWO_TO_32 = 2 ** 32;

/** Walks protobuf fields without allocating. Throws a `SyntaxError` where the bytes are damaged. */
export class WireReader {
  readonly bytes: Buffer;
  /** Where the next field starts, which is where the last one's content ends. */
  at = 0;
  /** Where the last field's content starts, after any length. */
  start = 0;
  /** The two halves of the last varint, unsigned. */
  low = 0;
  high = 0;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  /** Steps over one field of a message that ends at `end`, and returns its tag. */
  next(end: number): number {
    const from = this.at;
    const tag = this.varint(end);
    if (tag < 8 || this.high !== 0) throw new SyntaxError(`the protobuf tag at byte ${from} is not valid`);
    this.content(tag & 7, end);
    return tag;
  }

  /** Steps over what follows a tag, or over one number of a packed list. */
  content(wireType: number, end: number): void {
    let size: number;
    if (wireType === DELIMITED) {
      size = this.varint(end) + this.high * TWO_TO_32;
    } else if (wireType === VARINT) {
      this.start = this.at;
      this.varint(end);
      return;
    } else if (wireType === FIXED64 || wireType === FIXED32) {
      size = wireType === FIXED64 ? 8 : 4;
    } else {
      throw new SyntaxError(`the protobuf tag before byte ${this.at} is not valid`);
    }
    if (size > end - this.at) throw new SyntaxError(`the protobuf field at byte ${this.at} is cut short`);
    this.start = this.at;
    this.at += size;
  }

  /** Returns the low half. */
  varint(end: number): number {
    const { bytes } = this;
    if (this.at < end && (bytes[this.at] as number) < 0x80) {
      this.high = 0;
      this.low = bytes[this.at++] as number;
      return this.low;
    }
    let low = 0;
    let high = 0;
    for (let shift = 0; shift < 70 && this.at < end; shift += 7) {
      const byte = bytes[this.at++] as number;
      if (shift < 32) low |= (byte & 0x7f) << shift;
      if (shift >= 28) high |= shift === 28 ? (byte & 0x7f) >>> 4 : (byte & 0x7f) << (shift - 32);
      if (byte < 0x80) {
        this.high = high >>> 0;
        this.low = low >>> 0;
        return this.low;
      }
    }
    throw new SyntaxError(`the protobuf number before byte ${this.at} does not end`);
  }

  /** Goes into the last field, a message, and returns where that ends. Reading all of it leaves it again. */
  enter(): number {
    const end = this.at;
    this.at = this.start;
    return end;
  }

  text(): string {
    return this.bytes.toString("utf8", this.start, this.at);
  }

  /** The last varint as a signed integer, which is a `bigint` only if it has to be. */
  int64(): number | bigint {
    const value = (this.high | 0) * TWO_TO_32 + this.low;
    return Number.isSafeInteger(value) ? value : BigInt.asIntN(64, this.uint64());
  }

  uint64(): bigint {
    return (BigInt(this.high) << 32n) | BigInt(this.low);
  }
}
