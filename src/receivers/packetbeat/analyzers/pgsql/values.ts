import type { Cursor } from "../database/cursor.js";
import { floatText, MAX_PARAMETER_BYTES } from "../database/sql.js";

/** Types whose binary form is their text: char, name, text, json, xml, unknown, bpchar and varchar. */
const TEXT_TYPES: readonly number[] = Object.freeze([18, 19, 25, 114, 142, 705, 1042, 1043]);
const EPOCH_MS = Date.UTC(2000, 0, 1);

export interface Column {
  readonly name: string;
  readonly type: number;
  readonly format: number;
}

export interface Failure {
  readonly code: string | undefined;
  readonly message: string | undefined;
  readonly severity: string | undefined;
}

export function readColumns(cursor: Cursor): Column[] {
  const columns: Column[] = [];
  for (let left = cursor.uintBE(2); left > 0; left--) {
    const name = cursor.terminated();
    if (cursor.left < 18) break;
    const at = cursor.claim(18);
    columns.push({ name, type: cursor.bytes.readUInt32BE(at + 6), format: cursor.bytes.readUInt16BE(at + 16) });
  }
  return columns;
}

export function readFailure(cursor: Cursor): Failure {
  const parts = new Map<string, string>();
  while (cursor.left > 1) parts.set(String.fromCharCode(cursor.uint8()), cursor.terminated());
  // V is the severity untranslated.
  return { code: parts.get("C"), message: parts.get("M"), severity: parts.get("V") ?? parts.get("S") };
}

/** A count and so many numbers, or as many of them as were stored. */
export function readNumbers(cursor: Cursor, size: number): number[] {
  const numbers: number[] = [];
  for (let left = cursor.left < 2 ? 0 : cursor.uintBE(2); left > 0 && cursor.left >= size; left--) {
    numbers.push(cursor.uintBE(size));
  }
  return numbers;
}

/** Of a list of format codes, where one alone stands for all. */
export function isBinary(formats: readonly number[], index: number): boolean {
  return formats[formats.length === 1 ? 0 : index] === 1;
}

/** Reads the parameters of a Bind, or just moves past them. */
export function readParameters(cursor: Cursor, types: readonly number[], wanted: boolean): string[] | undefined {
  const formats = readNumbers(cursor, 2);
  const values: string[] = [];
  for (let index = 0, count = cursor.left < 2 ? 0 : cursor.uintBE(2); index < count && cursor.left >= 4; index++) {
    const size = cursor.int32BE();
    if (!wanted) cursor.at += Math.max(0, size);
    else if (size < 0) values.push("NULL");
    else
      values.push(
        valueText(cursor.slice(size).subarray(0, MAX_PARAMETER_BYTES), isBinary(formats, index), types[index]),
      );
  }
  return values.length > 0 ? values : undefined;
}

export function* readRow(
  cursor: Cursor,
  columns: readonly Column[],
  formats: readonly number[] | undefined,
): Generator<string> {
  for (let index = 0, count = cursor.uintBE(2); index < count && cursor.left >= 4; index++) {
    const size = cursor.int32BE();
    const binary = formats === undefined ? columns[index]?.format === 1 : isBinary(formats, index);
    yield size < 0 ? "" : valueText(cursor.slice(size), binary, columns[index]?.type);
  }
}

function valueText(bytes: Buffer, binary: boolean, type = 0): string {
  if (!binary || TEXT_TYPES.includes(type)) return bytes.toString();
  return binaryText(bytes, type) ?? `\\x${bytes.toString("hex")}`;
}

function binaryText(bytes: Buffer, type: number): string | undefined {
  if (type === 3802) return bytes.toString("utf8", 1);
  switch (`${type}/${bytes.length}`) {
    case "16/1":
      return bytes[0] ? "t" : "f";
    case "21/2":
    case "23/4":
      return String(bytes.readIntBE(0, bytes.length));
    case "26/4":
      return String(bytes.readUInt32BE(0));
    case "20/8":
      return String(bytes.readBigInt64BE(0));
    case "700/4":
      return floatText(bytes.readFloatBE(0));
    case "701/8":
      return String(bytes.readDoubleBE(0));
    case "1082/4":
      return isoTime(bytes.readInt32BE(0) * 86_400_000)?.split("T")[0];
    case "1114/8":
    case "1184/8":
      return isoTime(Number(bytes.readBigInt64BE(0) / 1000n));
    case "2950/16":
      return bytes.toString("hex").replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    default:
      return undefined;
  }
}

function isoTime(ms: number): string | undefined {
  return new Date(EPOCH_MS + ms).toJSON() ?? undefined;
}
