import type { Signal } from "../../component/payload.js";
import { MAX_EXPANDED_BYTES, MAX_ITEMS, MAX_NESTING, MAX_VALUES, RequestTooLargeError, tooDeep } from "./limits.js";
import { type Field, ID_BYTES, type Message, SCHEMA } from "./schema.js";
import { DELIMITED } from "./wire.js";
import { WireReader } from "./wire-reader.js";

/**
 * Checks all of an export request in protobuf, building nothing, and returns how many log records, spans or data points
 * it has. Throws a `SyntaxError` or a `RequestTooLargeError`. As in the Collector, text need not be valid UTF-8.
 */
export function checkRequest(signal: Signal, bytes: Buffer): number {
  const checker = new Checker(bytes);
  checker.message(SCHEMA[signal], bytes.length, 0);
  return checker.items;
}

/** Most of a request is attributes and bodies that hold one scalar. For those it returns the keys and values, else 0. */
function plainValues(type: Message, bytes: Buffer, start: number, end: number): number {
  if (type === SCHEMA.AnyValue) return isPlainValue(bytes, start, end) ? 1 : 0;
  if (type !== SCHEMA.KeyValue || end - start > 127 || end - start < 6 || bytes[start] !== 0x0a) return 0;
  const value = start + 4 + (bytes[start + 1] as number);
  if (value > end || bytes[value - 2] !== 0x12 || bytes[value - 1] !== end - value) return 0;
  return isPlainValue(bytes, value, end) ? 2 : 0;
}

/** Whether these bytes are exactly one string below 16 KiB, or one integer. */
function isPlainValue(bytes: Buffer, start: number, end: number): boolean {
  const size = end - start - 2;
  if (size < 0) return false;
  if (bytes[start] === 0x0a) {
    if (size < 128) return bytes[start + 1] === size;
    return (
      size > 128 &&
      size <= 16_384 &&
      bytes[start + 1] === (((size - 1) & 127) | 128) &&
      bytes[start + 2] === (size - 1) >> 7
    );
  }
  if (bytes[start] !== 0x18 || size > 8) return false;
  for (let at = start + 1; at < end - 1; at++) if ((bytes[at] as number) < 128) return false;
  return (bytes[end - 1] as number) < 128;
}

class Checker {
  items = 0;
  readonly #reader: WireReader;
  #values = 0;
  #expandedBytes = 0;

  constructor(bytes: Buffer) {
    this.#reader = new WireReader(bytes);
  }

  message(type: Message, end: number, nesting: number): void {
    const reader = this.#reader;
    const { fields } = type;
    const itemsBefore = this.items;
    const valuesBefore = this.#values;
    const groupsLogs = type === SCHEMA.ResourceLogs || type === SCHEMA.ScopeLogs;
    let sharedBytes = 0;
    if (nesting > MAX_NESTING) throw tooDeep();
    while (reader.at < end) {
      const tag = reader.next(end);
      const field = tag >>> 3 < fields.length ? fields[tag >>> 3] : undefined;
      if (field === undefined) continue;
      const { message } = field;
      if (groupsLogs && !field.repeated) sharedBytes += reader.at - reader.start;
      if ((tag & 7) !== field.wireType) {
        this.#packed(type, field, tag);
      } else if (message !== undefined) {
        const plain = nesting + 2 <= MAX_NESTING ? plainValues(message, reader.bytes, reader.start, reader.at) : 0;
        this.#values += plain;
        if (plain > 0) continue;
        if (message === SCHEMA.AnyValue || message === SCHEMA.KeyValue) this.#values++;
        this.message(message, reader.enter(), message.nests ? nesting + 1 : nesting);
      } else if (field.kind === "traceId" || field.kind === "spanId") {
        const [size, wanted] = [reader.at - reader.start, ID_BYTES[field.kind]];
        if (size !== 0 && size !== wanted) {
          throw new SyntaxError(`${type.name}.${field.name} has ${size} bytes, and must have ${wanted} or none`);
        }
      }
    }
    if (type.item && ++this.items > MAX_ITEMS) {
      throw new RequestTooLargeError(`the request has more than ${MAX_ITEMS} log records, spans or data points`);
    }
    if (type === SCHEMA.LogRecord || groupsLogs) {
      this.#limitLogs(this.#values - valuesBefore, sharedBytes * (this.items - itemsBefore));
      this.#values = valuesBefore;
    }
  }

  #limitLogs(values: number, expandedBytes: number): void {
    if (values > MAX_VALUES) {
      throw new RequestTooLargeError(`a log record, resource or scope has more than ${MAX_VALUES} keys and values`);
    }
    this.#expandedBytes += expandedBytes;
    if (this.#expandedBytes > MAX_EXPANDED_BYTES) {
      throw new RequestTooLargeError("the resources and scopes come to more than 1 GiB, counted once per record");
    }
  }

  #packed(type: Message, field: Field, tag: number): void {
    const reader = this.#reader;
    if (!field.packed || (tag & 7) !== DELIMITED) {
      throw new SyntaxError(`${type.name}.${field.name} at byte ${reader.start} has the wrong protobuf type`);
    }
    for (const end = reader.enter(); reader.at < end; ) reader.content(field.wireType, end);
  }
}
