import type { Cursor } from "../database/cursor.js";
import { floatText } from "../database/sql.js";

export const NULL = "NULL";
const UNSIGNED = 0x8000;

export interface Column {
  readonly name: string;
  /** `schema.table`, if it comes from one. */
  readonly table: string | undefined;
  /** The type code, and the mark of an unsigned number, as parameters have them. */
  readonly type: number;
}

/** A length-encoded integer. */
export function readInteger(cursor: Cursor): number | bigint {
  const first = cursor.uint8();
  if (first < 0xfb) return first;
  if (first === 0xfc || first === 0xfd) return cursor.uintLE(first - 0xfa);
  if (first !== 0xfe) throw new Error("a length-encoded integer is malformed");
  const value = cursor.bytes.readBigUInt64LE(cursor.claim(8));
  return value <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}

export function readString(cursor: Cursor, limit?: number): string {
  return cursor.text(Number(readInteger(cursor)), limit);
}

export function readColumn(cursor: Cursor): Column {
  readString(cursor, 0);
  const schema = readString(cursor, 256);
  const alias = readString(cursor, 256);
  const table = readString(cursor, 256) || alias;
  const name = readString(cursor, 256);
  // Counted from the end, since MariaDB may put extended metadata before it.
  cursor.at = Math.max(cursor.at, cursor.bytes.length - 6);
  const type = cursor.uint8() | (cursor.uintLE(2) & 0x20 ? UNSIGNED : 0);
  return { name, table: table === "" ? undefined : `${schema}.${table}`, type };
}

/** The longest value of a fixed size. If a message was cut, nothing is read from fewer bytes than this. */
const LONGEST_FIXED = 13;

export function* textRow(cursor: Cursor, cut: boolean): Generator<string> {
  while (cursor.left > (cut ? LONGEST_FIXED : 0)) {
    if (cursor.bytes[cursor.at] !== 0xfb) yield readString(cursor);
    else {
      cursor.at++;
      yield NULL;
    }
  }
}

export function* binaryRow(cursor: Cursor, columns: readonly Column[], cut: boolean): Generator<string> {
  const nulls = cursor.slice(1 + ((columns.length + 9) >> 3)).subarray(1);
  for (const [index, { type }] of columns.entries()) {
    if (isSet(nulls, index + 2)) yield NULL;
    else if (isExhausted(cursor, cut)) return;
    else yield readBinary(cursor, type, false);
  }
}

export function isExhausted(cursor: Cursor, cut: boolean): boolean {
  return cut && cursor.left < LONGEST_FIXED;
}

export function isSet(bitmap: Buffer, bit: number): boolean {
  return (((bitmap[bit >> 3] ?? 0) >> (bit & 7)) & 1) === 1;
}

/** A value of the binary protocol. Dates in rows look as in the text protocol; in parameters, as in Packetbeat. */
export function readBinary(cursor: Cursor, type: number, parameter: boolean, limit?: number): string {
  const { bytes } = cursor;
  const integer = (size: number): string =>
    String(type & UNSIGNED ? cursor.uintLE(size) : bytes.readIntLE(cursor.claim(size), size));
  switch (type & 0xff) {
    case 1:
      return integer(1);
    case 2:
    case 13:
      return integer(2);
    case 3:
    case 9:
      return integer(4);
    case 8:
      return String(type & UNSIGNED ? bytes.readBigUInt64LE(cursor.claim(8)) : bytes.readBigInt64LE(cursor.claim(8)));
    case 4:
      return floatText(bytes.readFloatLE(cursor.claim(4)));
    case 5:
      return String(bytes.readDoubleLE(cursor.claim(8)));
    case 6:
      return NULL;
    case 7:
    case 10:
    case 12:
      return dateText(padded(cursor), (type & 0xff) === 10, parameter);
    case 11:
      return timeText(padded(cursor));
    default:
      return readString(cursor, limit);
  }
}

/** Dates and times leave out their trailing zeros. */
function padded(cursor: Cursor): Buffer {
  return Buffer.concat([cursor.slice(cursor.uint8())], 12);
}

function dateText(bytes: Buffer, dateOnly: boolean, parameter: boolean): string {
  const parts = [bytes.readUInt16LE(0), ...bytes.subarray(2, 7)];
  const shown = parameter ? parts : parts.map((part, index) => digits(part, index === 0 ? 4 : 2));
  const date = shown.slice(0, 3).join(parameter ? "/" : "-");
  return dateOnly ? date : `${date} ${shown.slice(3).join(":")}${fraction(bytes.readUInt32LE(7))}`;
}

function timeText(bytes: Buffer): string {
  const parts = [bytes.readUInt32LE(1) * 24 + bytes.readUInt8(5), ...bytes.subarray(6, 8)];
  return `${bytes[0] ? "-" : ""}${parts.map((part) => digits(part, 2)).join(":")}${fraction(bytes.readUInt32LE(8))}`;
}

function digits(value: number, count: number): string {
  return String(value).padStart(count, "0");
}

function fraction(micros: number): string {
  return micros === 0 ? "" : `.${digits(micros, 6)}`;
}
