import { ByteWriter, Snippet } from "../../component/byte-writer.js";
import { stringifyJson } from "../../component/json-writer.js";
import type { OtlpResource, OtlpScope } from "../../component/otlp-record.js";
import { Timestamp } from "../../component/timestamp.js";
import type { Fields, Value } from "../../component/value.js";
import {
  type Attributes,
  fitsInt64,
  isInteger,
  isSent,
  MAX_VALUE_DEPTH,
  type OtlpFormat,
  type RecordHead,
  type RepeatedKey,
  type ResourceGroup,
} from "./format.js";
import { SharedValues } from "./shared-values.js";
import {
  ARRAY,
  ATTRIBUTE,
  BODY,
  BOOL,
  BYTES,
  CHILDREN,
  DOUBLE,
  DROPPED_ATTRIBUTES,
  EVENT_NAME,
  FLAGS,
  INT,
  ITEM,
  KEY,
  MAP,
  OBSERVED_TIME,
  RESOURCE_DROPPED,
  SCHEMA_URL,
  SCOPE_ATTRIBUTE,
  SCOPE_DROPPED,
  SCOPE_NAME,
  SCOPE_VERSION,
  SEVERITY_NUMBER,
  SEVERITY_TEXT,
  SPAN_ID,
  STRING,
  SUBJECT,
  TIME,
  TRACE_ID,
  VALUE,
} from "./tags.js";
import { asArrived, EncodedValue } from "./verbatim.js";
import { close, open, putFixed32, widthOf, writeBigInteger, writeBytes, writeInteger, writeText } from "./wire.js";

/** Most records, and most bodies that are maps, take from 128 bytes to 16 KiB. */
const USUAL_WIDTH = 2;
/** Preparing bytes costs about as much as encoding them this often. */
const WORTH_PREPARING = 16;

/** Writes OTLP's binary encoding, for HTTP and gRPC alike. */
export class ProtobufFormat implements OtlpFormat {
  readonly #shared = new SharedValues();
  #time: Timestamp | undefined;
  #timeText = "";
  /** The last record's time, how many records in a row had it, and its bytes. */
  #lastTime: Timestamp | undefined;
  #lastTimeUses = 0;
  #times: Snippet | undefined;

  openRecord(out: ByteWriter): number {
    return open(out, CHILDREN, USUAL_WIDTH);
  }

  attribute(out: ByteWriter, key: string, value: Value): void {
    this.#pair(out, ATTRIBUTE, key, value, 0);
  }

  /** The hot path: with the size of the value known, no length has to be filled in afterwards. */
  repeatedAttribute(out: ByteWriter, key: RepeatedKey, value: Value): void {
    const { label } = key;
    if (label === undefined) {
      if (++key.uses >= WORTH_PREPARING) key.label = labelOf(key.name);
    } else if (typeof value === "string") {
      if (writeAscii(out, label, value)) return;
    } else if (typeof value === "number" && value > 0 && value === (value | 0)) {
      const size = 1 + widthOf(value);
      openAttribute(out, label, size);
      writeInteger(out, INT, value);
      return;
    } else if (typeof value === "number" && !isInteger(value)) {
      openAttribute(out, label, 9);
      writeDouble(out, value);
      return;
    }
    this.attribute(out, key.name, value);
  }

  closeRecord(out: ByteWriter, mark: number, head: RecordHead): void {
    this.#writeTimes(out, head);
    if (head.severityNumber !== 0) writeInteger(out, SEVERITY_NUMBER, head.severityNumber);
    if (head.severityText !== undefined) writeText(out, SEVERITY_TEXT, head.severityText);
    const { body } = head;
    if (head.timeInBody) this.#document(out, body as Fields, head.time);
    else if (typeof body === "string") writeTextValue(out, BODY, body);
    else if (body !== undefined) this.#value(out, BODY, body, 0);
    if (head.traceId !== undefined) writeHex(out, TRACE_ID, head.traceId);
    if (head.spanId !== undefined) writeHex(out, SPAN_ID, head.spanId);
    if (head.flags !== 0) {
      const at = open(out, FLAGS, 4) - 4;
      putFixed32(out.buffer, at, head.flags);
    }
    if (head.eventName !== undefined) writeText(out, EVENT_NAME, head.eventName);
    if (head.droppedAttributesCount !== 0) writeInteger(out, DROPPED_ATTRIBUTES, head.droppedAttributesCount);
    if (head.rest !== undefined) out.bytes(head.rest);
    close(out, mark, USUAL_WIDTH);
  }

  resource(out: ByteWriter, attributes: Attributes, origin: OtlpResource | undefined): void {
    const start = open(out, SUBJECT, 1);
    for (const [key, value] of attributes) if (value !== undefined) this.#pair(out, ITEM, key, value, 0);
    if (origin?.droppedAttributesCount) writeInteger(out, RESOURCE_DROPPED, origin.droppedAttributesCount);
    if (origin?.verbatim?.rest) out.bytes(origin.verbatim.rest);
    close(out, start, 1);
    if (origin?.schemaUrl) writeText(out, SCHEMA_URL, origin.schemaUrl);
  }

  scope(out: ByteWriter, scope: OtlpScope): void {
    const { name, version, schemaUrl, droppedAttributesCount, verbatim } = scope;
    const start = open(out, SUBJECT, 1);
    if (name) writeText(out, SCOPE_NAME, name);
    if (version) writeText(out, SCOPE_VERSION, version);
    for (const [key, value] of asArrived(scope)) this.#pair(out, SCOPE_ATTRIBUTE, key, value, 0);
    if (droppedAttributesCount) writeInteger(out, SCOPE_DROPPED, droppedAttributesCount);
    if (verbatim?.rest) out.bytes(verbatim.rest);
    close(out, start, 1);
    if (schemaUrl) writeText(out, SCHEMA_URL, schemaUrl);
  }

  request(groups: readonly ResourceGroup[]): Uint8Array[] {
    return groups.flatMap(({ resource, scopes }) =>
      enclose(ITEM, [resource, ...scopes.flatMap(({ scope, records }) => enclose(CHILDREN, [scope, ...records]))]),
    );
  }

  #writeTimes(out: ByteWriter, { time, observedTime }: RecordHead): void {
    const again = time === this.#lastTime && observedTime === time;
    if (again && this.#times !== undefined) {
      out.snippet(this.#times);
      return;
    }
    const start = out.length;
    writeTime(out, TIME, time);
    writeTime(out, OBSERVED_TIME, observedTime);
    this.#lastTime = time;
    this.#lastTimeUses = again ? this.#lastTimeUses + 1 : 0;
    this.#times = this.#lastTimeUses >= WORTH_PREPARING ? new Snippet(out.view(start)) : undefined;
  }

  #document(out: ByteWriter, fields: Fields, time: Timestamp): void {
    const body = open(out, BODY, USUAL_WIDTH);
    const map = open(out, MAP, USUAL_WIDTH);
    this.#pair(out, ITEM, "@timestamp", time, 1);
    this.#pairs(out, ITEM, fields, 1);
    close(out, map, USUAL_WIDTH);
    close(out, body, USUAL_WIDTH);
  }

  #pairs(out: ByteWriter, tag: number, fields: Fields, depth: number): void {
    for (const key in fields) {
      const value = fields[key];
      if (value !== undefined) this.#pair(out, tag, key, value, depth);
    }
  }

  #pair(out: ByteWriter, tag: number, key: string, value: Value, depth: number): void {
    const width = typeof value === "string" ? widthOf(key.length + value.length + 6) : 1;
    const start = open(out, tag, width);
    writeText(out, KEY, key);
    this.#value(out, VALUE, value, depth);
    close(out, start, width);
  }

  /** Appends an `AnyValue`. */
  #value(out: ByteWriter, tag: number, value: Value, depth: number): void {
    const width = typeof value === "string" ? widthOf(value.length + 2) : 1;
    const start = open(out, tag, width);
    if (typeof value === "string") {
      writeText(out, STRING, value);
    } else if (typeof value === "number") {
      if (isInteger(value)) writeInteger(out, INT, value);
      else writeDouble(out, value);
    } else if (typeof value === "boolean") {
      writeInteger(out, BOOL, value ? 1 : 0);
    } else if (typeof value === "bigint") {
      if (fitsInt64(value)) writeBigInteger(out, INT, value);
      else writeText(out, STRING, String(value));
    } else if (value !== null) {
      this.#object(out, value, depth);
    }
    close(out, start, width);
  }

  #object(out: ByteWriter, value: Extract<Value, object>, depth: number): void {
    if (value instanceof Timestamp) {
      if (value !== this.#time) this.#timeText = value.toString();
      this.#time = value;
      writeText(out, STRING, this.#timeText);
    } else if (value instanceof Uint8Array) {
      if (value instanceof EncodedValue) out.bytes(value);
      else writeBytes(out, BYTES, value);
    } else if (depth >= MAX_VALUE_DEPTH) {
      writeText(out, STRING, stringifyJson(value));
    } else if (!this.#shared.write(out, value, depth)) {
      const before = out.length;
      const start = open(out, Array.isArray(value) ? ARRAY : MAP, 1);
      if (Array.isArray(value)) for (const item of value) this.#value(out, ITEM, item ?? null, depth + 1);
      else this.#pairs(out, ITEM, value, depth + 1);
      close(out, start, 1);
      this.#shared.remember(out, value, depth, before);
    }
  }
}

/** The key of a `KeyValue`. */
function labelOf(name: string): Snippet {
  const out = new ByteWriter();
  writeText(out, KEY, name);
  return new Snippet(out.view());
}

/** Appends an attribute up to its `AnyValue`, which must then take `size` bytes. */
function openAttribute(out: ByteWriter, label: Snippet, size: number): void {
  writeInteger(out, ATTRIBUTE, label.size + 1 + widthOf(size) + size);
  out.snippet(label);
  writeInteger(out, VALUE, size);
}

/** Appends an attribute on the guess that `text` has one byte for each character. Writes nothing if it has more. */
function writeAscii(out: ByteWriter, label: Snippet, text: string): boolean {
  const start = out.length;
  const size = text.length;
  openAttribute(out, label, 1 + widthOf(size) + size);
  writeInteger(out, STRING, size);
  const end = out.length + size;
  out.text(text);
  if (out.length === end) return true;
  out.length = start;
  return false;
}

function writeTextValue(out: ByteWriter, tag: number, text: string): void {
  const width = widthOf(text.length + 2);
  const start = open(out, tag, width);
  writeText(out, STRING, text);
  close(out, start, width);
}

function writeTime(out: ByteWriter, tag: number, time: Timestamp): void {
  if (!isSent(time)) return;
  const { seconds, nanos } = time;
  // The low half is exact in 32-bit arithmetic, and a double's error is far too small to reach the high half.
  const low = (Math.imul(seconds, 1e9) + nanos) >>> 0;
  const at = open(out, tag, 8) - 8;
  putFixed32(out.buffer, at, low);
  putFixed32(out.buffer, at + 4, Math.floor((seconds * 1e9 + nanos - low) / 2 ** 32 + 0.5));
}

function writeDouble(out: ByteWriter, value: number): void {
  const at = open(out, DOUBLE, 8) - 8;
  out.buffer.writeDoubleLE(value, at);
}

function writeHex(out: ByteWriter, tag: number, hex: string): void {
  writeInteger(out, tag, hex.length / 2);
  out.reserve(hex.length / 2);
  out.length += out.buffer.write(hex, out.length, "hex");
}

/** Puts the tag and length of a message before its pieces. */
function enclose(tag: number, pieces: Uint8Array[]): Uint8Array[] {
  const prefix = new ByteWriter(11);
  let length = 0;
  for (const piece of pieces) length += piece.length;
  writeInteger(prefix, tag, length);
  return [prefix.view(), ...pieces];
}
