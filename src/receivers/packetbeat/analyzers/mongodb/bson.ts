import { HIDDEN } from "../database/notes.js";

const MAX_NESTING = 100;
const FIXED_SIZES: Readonly<Record<number, number>> = Object.freeze({
  1: 8,
  6: 0,
  7: 12,
  8: 1,
  9: 8,
  10: 0,
  16: 4,
  17: 8,
  18: 8,
  19: 16,
  127: 0,
  255: 0,
});
const SECRET_KEY = /^(pwd|password|speculativeAuthenticate|credentials)$/;

export interface Element {
  readonly type: number;
  readonly name: string;
  /** Shorter than it should be if the document was cut. */
  readonly value: Buffer;
  readonly cut: boolean;
}

/**
 * The elements of a document, of which only the start may be there. That, and stopping at a limit without decoding the
 * rest, is what a BSON library does not offer.
 */
export function* elements(document: Buffer): Generator<Element> {
  for (let at = 4; at < document.length && document[at] !== 0; ) {
    const type = document[at] as number;
    const start = document.indexOf(0, at + 1) + 1;
    if (start === 0) return;
    const end = start + sizeOf(type, document, start);
    const name = document.toString("utf8", at + 1, start - 1);
    yield { type, name, value: document.subarray(start, end), cut: end > document.length };
    at = end;
  }
}

function sizeOf(type: number, document: Buffer, at: number): number {
  const fixed = FIXED_SIZES[type];
  if (fixed !== undefined) return fixed;
  if (type === 11) {
    const pattern = document.indexOf(0, at);
    const end = pattern < 0 ? -1 : document.indexOf(0, pattern + 1);
    return end < 0 ? document.length : end + 1 - at;
  }
  if (type > 15) throw new Error("a document has an element of an unknown type");
  if (at + 4 > document.length) return 4;
  const length = document.readUInt32LE(at);
  if (type === 3 || type === 4 || type === 15) return Math.max(5, length);
  return length + (type === 5 ? 5 : type === 12 ? 16 : 4);
}

export function find(document: Buffer | undefined, name: string): Element | undefined {
  if (document !== undefined) for (const element of elements(document)) if (element.name === name) return element;
  return undefined;
}

export function documentOf(element: Element | undefined): Buffer | undefined {
  return element?.type === 3 || element?.type === 4 ? element.value : undefined;
}

export function stringOf(element: Element | undefined, limit = 4096): string | undefined {
  return element?.type === 2 ? textOf(element, limit) : undefined;
}

export function numberOf(element: Element | undefined): number | bigint | undefined {
  if (element === undefined || element.cut) return undefined;
  const { type, value } = element;
  if (type === 1) return value.readDoubleLE(0);
  if (type === 8) return value.readUInt8(0);
  if (type === 16) return value.readInt32LE(0);
  return type === 18 ? value.readBigInt64LE(0) : undefined;
}

function textOf({ value, cut }: Element, limit: number): string {
  return value.toString("utf8", 4, Math.min(value.length - (cut ? 0 : 1), 4 + limit));
}

/** A document as JSON without its passwords. Beyond `limit` characters, or where it was cut, it ends with ` ...`. */
export function toJson(document: Buffer, limit: number, without?: (name: string) => boolean): string {
  let text = "";
  const write = (bytes: Buffer, list: boolean, depth: number): boolean => {
    if (depth > MAX_NESTING || bytes.length < 5) return false;
    text += list ? "[" : "{";
    let separator = "";
    for (const element of elements(bytes)) {
      if (depth === 0 && without?.(element.name)) continue;
      text += list ? separator : `${separator}${JSON.stringify(element.name)}:`;
      separator = ",";
      if (SECRET_KEY.test(element.name)) text += `"${HIDDEN}"`;
      else if (documentOf(element) === undefined) text += scalarJson(element, 4 * Math.max(1, limit - text.length));
      else if (!write(element.value, element.type === 4, depth + 1)) return false;
      if (element.cut || text.length > limit) return false;
    }
    if (bytes.length < bytes.readUInt32LE(0)) return false;
    text += list ? "]" : "}";
    return text.length <= limit;
  };
  // The limit may fall within a surrogate pair.
  return write(document, false, 0) ? text : `${text.slice(0, limit).replace(/[\ud800-\udbff]$/, "")} ...`;
}

function scalarJson(element: Element, limit: number): string {
  const { type, value, cut } = element;
  if (type === 2 || type === 13 || type === 14) return JSON.stringify(textOf(element, limit));
  if (type === 5) return `"${value.subarray(5, 5 + limit).toString("base64")}"`;
  if (cut) return "";
  switch (type) {
    case 1:
      return JSON.stringify(value.readDoubleLE(0));
    case 7:
      return `"${value.toString("hex")}"`;
    case 8:
      return String(value[0] !== 0);
    case 9:
      return JSON.stringify(new Date(Number(value.readBigInt64LE(0))));
    case 11:
      return JSON.stringify(`/${value.toString("utf8", 0, value.length - 1).replace("\0", "/")}`);
    case 16:
    case 18:
      return String(numberOf(element));
    case 17:
      return `{"t":${value.readUInt32LE(4)},"i":${value.readUInt32LE(0)}}`;
    case 19:
      return `"${decimalText(value)}"`;
    case 127:
      return '{"$maxKey":1}';
    case 255:
      return '{"$minKey":1}';
    default:
      return "null";
  }
}

/** IEEE 754 decimal128, with a binary coefficient. */
function decimalText(bytes: Buffer): string {
  const high = bytes.readBigUInt64LE(8);
  const sign = high >> 63n ? "-" : "";
  const combination = Number((high >> 58n) & 31n);
  if (combination >= 24) return combination === 31 ? "NaN" : `${sign}${combination === 30 ? "Infinity" : "0"}`;
  const exponent = Number((high >> 49n) & 0x3fffn) - 6176;
  const digits = String(((high & (2n ** 49n - 1n)) << 64n) | bytes.readBigUInt64LE(0));
  if (exponent === 0) return sign + digits;
  if (exponent > 0 || exponent < -40) return `${sign}${digits}E${exponent}`;
  const padded = digits.padStart(1 - exponent, "0");
  return `${sign}${padded.slice(0, exponent)}.${padded.slice(exponent)}`;
}
