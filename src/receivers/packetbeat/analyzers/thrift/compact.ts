import type { Stream } from "../../../../component/analyzer.js";
import { countOf, kindOf, nameAt, nameSize, notAMessage, type Type, typeOf, uuidOf, type Wire } from "./wire.js";

const TYPES: Readonly<Record<number, Type>> = Object.freeze({
  1: "bool",
  2: "bool",
  3: "byte",
  4: "i16",
  5: "i32",
  6: "i64",
  7: "double",
  8: "string",
  9: "list",
  10: "set",
  11: "map",
  12: "struct",
  13: "uuid",
});
const WIDTHS: Wire["widths"] = Object.freeze({ bool: 1, byte: 1, double: 8, uuid: 16 });
const PROTOCOL_ID = 0x82;

export const COMPACT: Wire = Object.freeze<Wire>({
  widths: WIDTHS,

  header(stream) {
    if (!stream.has(2)) return undefined;
    if (stream.uint8(0) !== PROTOCOL_ID || (stream.uint8(1) & 31) !== 1) notAMessage();
    const sizeAt = varintEnd(stream, 2);
    const at = sizeAt && varintEnd(stream, sizeAt);
    if (sizeAt === undefined || at === undefined) return undefined;
    const size = nameSize(Number(varint(stream, sizeAt, at)));
    if (!stream.has(at + size)) return undefined;
    const sequence = Number(BigInt.asIntN(32, varint(stream, 2, sizeAt)));
    const header = { name: nameAt(stream, at, size), kind: kindOf(stream.uint8(1) >> 5), sequence };
    stream.skip(at + size);
    return header;
  },

  field(stream, previousId) {
    if (!stream.has(1)) return undefined;
    const [delta, code] = [stream.uint8(0) >> 4, stream.uint8(0) & 15];
    const end = delta > 0 || code === 0 ? 1 : varintEnd(stream, 1);
    if (end === undefined) return undefined;
    const id = delta > 0 ? previousId + delta : Number(zigzag(varint(stream, 1, end)));
    stream.skip(end);
    if (code === 0) return "stop";
    return code <= 2 ? { id, type: "bool", text: String(code === 1) } : { id, type: typeOf(TYPES, code) };
  },

  collection(stream, isMap) {
    if (!stream.has(1)) return undefined;
    const first = stream.uint8(0);
    const short = !isMap && first >> 4 < 15;
    const end = short ? 1 : varintEnd(stream, isMap ? 0 : 1);
    if (end === undefined) return undefined;
    const count = short ? first >> 4 : countOf(Number(varint(stream, isMap ? 0 : 1, end)));
    const typed = isMap && count > 0;
    if (typed && !stream.has(end + 1)) return undefined;
    const codes = typed ? [stream.uint8(end) >> 4, stream.uint8(end) & 15] : [first & 15];
    stream.skip(end + Number(typed));
    return { count, types: count === 0 ? [] : codes.map((code) => typeOf(TYPES, code)) };
  },

  length(stream) {
    const value = takeVarint(stream);
    return value === undefined ? undefined : countOf(Number(value));
  },

  scalar(stream, type) {
    const width = WIDTHS[type];
    if (width === undefined) {
      const value = takeVarint(stream);
      return value === undefined ? undefined : String(zigzag(value));
    }
    if (!stream.has(width)) return undefined;
    const bytes = stream.take(width);
    if (type === "uuid") return uuidOf(bytes);
    return String(type === "bool" ? bytes[0] === 1 : type === "byte" ? bytes.readInt8() : bytes.readDoubleLE());
  },
});

function varintEnd(stream: Stream, from: number): number | undefined {
  for (let at = from; at < from + 10; at++) {
    if (!stream.has(at + 1)) return undefined;
    if (stream.uint8(at) < 128) return at + 1;
  }
  throw new Error("a number is too long");
}

function varint(stream: Stream, from: number, to: number): bigint {
  let value = 0n;
  for (let at = to - 1; at >= from; at--) value = (value << 7n) | BigInt(stream.uint8(at) & 127);
  return value;
}

function takeVarint(stream: Stream): bigint | undefined {
  const end = varintEnd(stream, 0);
  if (end === undefined) return undefined;
  const value = varint(stream, 0, end);
  stream.skip(end);
  return value;
}

function zigzag(value: bigint): bigint {
  return (value >> 1n) ^ -(value & 1n);
}
