import { Timestamp } from "../../../../component/timestamp.js";
import { Vectors } from "./vectors.js";

export interface Element {
  readonly tag: number;
  readonly bytes: Buffer;
}

/** The elements that follow each other in `bytes`. */
export function elements(bytes: Buffer): Element[] {
  const cursor = new Vectors(bytes);
  const list: Element[] = [];
  while (cursor.left > 0) {
    const tag = cursor.uint8();
    const first = cursor.uint8();
    if (first === 0x80 || first > 0x84) throw new RangeError("a length is not in DER");
    list.push({ tag, bytes: first < 0x80 ? cursor.fixed(first) : cursor.opaque(first & 7) });
  }
  return list;
}

export function required(element: Element | undefined): Element {
  if (element === undefined) throw new RangeError("an element is missing");
  return element;
}

export function children(element: Element | undefined): Element[] {
  return elements(required(element).bytes);
}

export function oid(element: Element | undefined): string {
  const arcs: number[] = [];
  let arc = 0;
  for (const byte of required(element).bytes) {
    arc = arc * 128 + (byte & 127);
    if (byte > 127) continue;
    if (arcs.length > 0) arcs.push(arc);
    else arcs.push(...(arc < 80 ? [Math.floor(arc / 40), arc % 40] : [2, arc - 80]));
    arc = 0;
  }
  return arcs.join(".");
}

/** In decimal. Serial numbers have up to 20 bytes; far longer ones would be slow to convert. */
export function integer(element: Element | undefined): string {
  const { bytes } = required(element);
  if (bytes.length === 0 || bytes.length > 128) throw new RangeError("an integer has an impossible length");
  return BigInt.asIntN(8 * bytes.length, BigInt(`0x${bytes.toString("hex")}`)).toString();
}

export function bitLength(element: Element | undefined): number {
  const { bytes } = required(element);
  const first = bytes.findIndex((byte) => byte !== 0);
  return first < 0 ? 0 : 8 * (bytes.length - first) + 24 - Math.clz32(bytes[first] as number);
}

export function text(element: Element | undefined): string {
  const { tag, bytes } = required(element);
  if (tag === 0x1e) return Buffer.from(bytes).swap16().toString("utf16le");
  if (tag !== 0x1c) return bytes.toString(tag === 0x14 ? "latin1" : "utf8");
  return Array.from({ length: bytes.length >> 2 }, (_, at) => String.fromCodePoint(bytes.readUInt32BE(4 * at))).join(
    "",
  );
}

export function time(element: Element | undefined): Timestamp | undefined {
  const digits = text(element);
  const century = element?.tag !== 0x17 ? "" : digits < "50" ? "20" : "19";
  const match = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?(?:\.\d+)?(Z|[+-]\d{4})$/.exec(century + digits);
  if (match === null) return undefined;
  const [, year, month, day, hour, minute, second = "00", zone] = match;
  return Timestamp.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}`);
}
