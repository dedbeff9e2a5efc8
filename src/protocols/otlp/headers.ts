import { ByteWriter } from "../../component/byte-writer.js";
import type { OtlpResource, OtlpScope } from "../../component/otlp-record.js";
import { cloneValue, isFields, isShared, type Value } from "../../component/value.js";
import { flatten } from "./flatten.js";
import type { Attributes, RecordFormat } from "./format.js";
import { writeHeader } from "./request.js";
import { EncodedValue } from "./verbatim.js";

const MAX_HEADERS = 1024;
const MAX_HEADER_BYTES = 1024 * 1024;

interface Remembered {
  /** The keys, the values and all else that the header was made from. */
  readonly parts: readonly unknown[];
  readonly header: Buffer;
}

/**
 * Gives one header object for each resource and scope. An event's resource is told field by field, and compared with
 * that of the event before it, which it nearly always equals.
 */
export class Headers {
  readonly #format: RecordFormat;
  readonly #known = new Map<string, Buffer>();
  #knownBytes = 0;
  #scratch = new ByteWriter(1024);
  readonly #keys: string[] = [];
  readonly #values: Value[] = [];
  #count = 0;
  /** The header for all of the state here, unless that has changed. */
  #last: Buffer | undefined;
  #scope: OtlpScope | undefined;
  #origin: OtlpResource | undefined;
  #nested = false;
  /** The shared object that was last to differ from the event before, and the header that each such one was in. */
  #changed: object | undefined;
  readonly #byObject = new WeakMap<object, Remembered>();

  constructor(format: RecordFormat) {
    this.#format = format;
  }

  begin(): void {
    this.#count = 0;
  }

  add(key: string, value: Value): void {
    const index = this.#count++;
    const last = this.#values[index];
    if (this.#keys[index] === key) {
      if (typeof value === "object" && last === value) return;
      if (same(last, value)) {
        // Each frame of a disk queue brings its own copy of a shared value. From now on it is known at a glance.
        if (isFields(value) && isShared(value)) this.#values[index] = value;
        return;
      }
    }
    this.#last = undefined;
    this.#keys[index] = key;
    this.#values[index] = cloneValue(value);
    if (isFields(value) && isShared(value)) this.#changed = value;
  }

  /** With `nested`, the objects that were added become dotted keys. */
  end(nested: boolean, scope: OtlpScope, origin: OtlpResource | undefined): Buffer {
    const unchanged = this.#count === this.#keys.length && scope === this.#scope && origin === this.#origin;
    if (this.#last !== undefined && unchanged && nested === this.#nested) return this.#last;
    this.#last = undefined;
    this.#keys.length = this.#values.length = this.#count;
    this.#scope = scope;
    this.#origin = origin;
    this.#nested = nested;
    // The files of many containers take turns, each with its own shared objects.
    const changed = this.#changed;
    this.#changed = undefined;
    const parts = changed ? [nested, scope, origin, ...this.#keys, ...this.#values] : [];
    const before = changed && this.#byObject.get(changed);
    if (before?.parts.length === parts.length && before.parts.every((part, index) => Object.is(part, parts[index]))) {
      this.#last = before.header;
      return this.#last;
    }
    const pairs = this.#keys.map((key, index) => [key, this.#values[index]] as const);
    this.#last = this.#intern(nested ? flatten(Object.fromEntries(pairs)) : pairs, origin, scope);
    if (changed) this.#byObject.set(changed, { parts, header: this.#last });
    return this.#last;
  }

  #intern(attributes: Attributes, origin: OtlpResource | undefined, scope: OtlpScope): Buffer {
    const out = this.#scratch;
    out.length = 0;
    writeHeader(out, this.#format, attributes, origin, scope);
    if (out.length > MAX_HEADER_BYTES) {
      this.#scratch = new ByteWriter(1024);
      return out.copy();
    }
    const key = out.buffer.toString("latin1", 0, out.length);
    let header = this.#known.get(key);
    if (header === undefined) {
      if (this.#known.size >= MAX_HEADERS || this.#knownBytes + out.length > MAX_HEADER_BYTES) {
        this.#known.clear();
        this.#knownBytes = 0;
      }
      header = out.copy();
      this.#known.set(key, header);
      this.#knownBytes += header.length;
    }
    return header;
  }
}

/** May say no for equal values, such as two times: that only costs encoding them. */
function same(left: Value | undefined, right: Value | undefined): boolean {
  if (Object.is(left, right)) return true;
  if (left instanceof EncodedValue && right instanceof EncodedValue) return Buffer.compare(left, right) === 0;
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.length === right.length && left.every((item, index) => same(item, right[index]));
  }
  if (!isFields(left) || !isFields(right)) return false;
  let difference = 0;
  for (const key in left) {
    if (left[key] === undefined) continue;
    if (!same(left[key], right[key])) return false;
    difference++;
  }
  for (const key in right) if (right[key] !== undefined) difference--;
  return difference === 0;
}
