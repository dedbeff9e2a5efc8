import type { Stream } from "../../../../component/analyzer.js";

export type Type =
  "bool" | "byte" | "i16" | "i32" | "i64" | "double" | "uuid" | "string" | "struct" | "map" | "set" | "list";
export type Kind = "call" | "reply" | "exception" | "oneway";

export interface Header {
  readonly name: string;
  readonly kind: Kind;
  readonly sequence: number;
}

export interface Field {
  readonly id: number;
  readonly type: Type;
  /** The value, if the field's header holds it. */
  readonly text?: string;
}

export interface Collection {
  /** Of an element: one, or a key's and a value's. */
  readonly types: readonly Type[];
  readonly count: number;
}

/** One of Thrift's protocols. Each method consumes what it returns; if that is not all there, it returns nothing. */
export interface Wire {
  header(stream: Stream): Header | undefined;
  field(stream: Stream, previousId: number): Field | "stop" | undefined;
  collection(stream: Stream, isMap: boolean): Collection | undefined;
  /** Of a string. */
  length(stream: Stream): number | undefined;
  scalar(stream: Stream, type: Type): string | undefined;
  /** The types that always take the same number of bytes as elements. */
  readonly widths: Readonly<Partial<Record<Type, number>>>;
}

const KINDS = [undefined, "call", "reply", "exception", "oneway"] as const;
const MAX_NAME_BYTES = 1024;
const NOT_A_MESSAGE = "the bytes are not a Thrift message; check transport_type and protocol_type";

export function notAMessage(): never {
  throw new Error(NOT_A_MESSAGE);
}

export function kindOf(code: number): Kind {
  return KINDS[code] ?? notAMessage();
}

export function nameSize(size: number): number {
  return size > 0 && size <= MAX_NAME_BYTES ? size : notAMessage();
}

export function nameAt(stream: Stream, at: number, size: number): string {
  const name = stream.text(at, at + size);
  return /[\p{Cc}\ufffd]/u.test(name) ? notAMessage() : name;
}

export function typeOf(types: Readonly<Record<number, Type>>, code: number): Type {
  const type = types[code];
  if (type === undefined) throw new Error("a value is of an unknown type");
  return type;
}

export function countOf(count: number): number {
  if (count < 0 || count > 0x7fffffff) throw new Error("a value has an impossible length");
  return count;
}

export function uuidOf(bytes: Buffer): string {
  return bytes.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}
