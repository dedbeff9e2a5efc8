import { countOf, kindOf, nameAt, nameSize, notAMessage, type Type, typeOf, uuidOf, type Wire } from "./wire.js";

const TYPES: Readonly<Record<number, Type>> = Object.freeze({
  2: "bool",
  3: "byte",
  4: "double",
  6: "i16",
  8: "i32",
  10: "i64",
  11: "string",
  12: "struct",
  13: "map",
  14: "set",
  15: "list",
  16: "uuid",
});
const WIDTHS: Wire["widths"] = Object.freeze({ bool: 1, byte: 1, i16: 2, i32: 4, i64: 8, double: 8, uuid: 16 });
const VERSION = 0x8001;

export const BINARY: Wire = Object.freeze<Wire>({
  widths: WIDTHS,

  /** A strict header starts with a version and the kind. An old one has the kind after the name. */
  header(stream) {
    if (!stream.has(8)) return undefined;
    const strict = stream.int32(0) < 0;
    if (strict && stream.uint16(0) !== VERSION) notAMessage();
    const at = strict ? 8 : 4;
    const size = nameSize(stream.int32(at - 4));
    // What looks like an old header's name is a strict header, if the length before it is a frame's.
    if (!strict && stream.uint16(4) === VERSION) notAMessage();
    const end = at + size + (strict ? 4 : 5);
    if (!stream.has(end)) return undefined;
    const kind = kindOf(stream.uint8(strict ? 3 : at + size));
    const header = { name: nameAt(stream, at, size), kind, sequence: stream.int32(end - 4) };
    stream.skip(end);
    return header;
  },

  field(stream) {
    if (!stream.has(1)) return undefined;
    if (stream.uint8(0) === 0) {
      stream.skip(1);
      return "stop";
    }
    if (!stream.has(3)) return undefined;
    const field = { type: typeOf(TYPES, stream.uint8(0)), id: (stream.uint16(1) << 16) >> 16 };
    stream.skip(3);
    return field;
  },

  collection(stream, isMap) {
    const size = isMap ? 6 : 5;
    if (!stream.has(size)) return undefined;
    const count = countOf(stream.int32(size - 4));
    const codes = stream.take(size).subarray(0, size - 4);
    return { count, types: count === 0 ? [] : Array.from(codes, (code) => typeOf(TYPES, code)) };
  },

  length: (stream) => (stream.has(4) ? countOf(stream.take(4).readInt32BE()) : undefined),

  scalar(stream, type) {
    const width = WIDTHS[type] as number;
    if (!stream.has(width)) return undefined;
    const bytes = stream.take(width);
    if (type === "bool") return String(bytes[0] !== 0);
    if (type === "uuid") return uuidOf(bytes);
    if (type === "double") return String(bytes.readDoubleBE());
    return String(type === "i64" ? bytes.readBigInt64BE() : bytes.readIntBE(0, width));
  },
});
