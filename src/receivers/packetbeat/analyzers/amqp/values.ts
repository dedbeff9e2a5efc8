import { Timestamp } from "../../../../component/timestamp.js";
import { type Fields, isEmpty, setOwn, type Value } from "../../../../component/value.js";
import { Cursor } from "../database/cursor.js";
import { textOf } from "../messaging/text.js";
import { type Kind, type Method, PROPERTIES } from "./methods.js";

const MAX_NESTING = 16;
const LAST_SECOND = 253_402_300_799;
const DELIVERY_MODES: Readonly<Record<number, string>> = Object.freeze({ 1: "non-persistent", 2: "persistent" });

/** Reads the arguments of a method or the properties of a message from the stored start of a frame. */
export class Values extends Cursor {
  /** Why something was left out. */
  note: string | undefined;
  /** The frame's full size. */
  readonly #size: number;

  constructor(bytes: Buffer, at: number, size: number) {
    super(bytes, at);
    this.#size = size;
  }

  arguments(method: Method, withTable: boolean): Fields {
    const fields: Fields = {};
    let [bits, bitsLeft] = [0, 0];
    for (const [name, kind] of method.arguments) {
      if (this.left < 0) break;
      if (kind === "bit") {
        if (bitsLeft === 0) [bits, bitsLeft] = [this.uint8(), 8];
        fields[name] = (bits & (256 >> bitsLeft--)) !== 0;
        continue;
      }
      bitsLeft = 0;
      if (name === "arguments" && !withTable) break;
      const value = this.#read(kind);
      if (name !== "") fields[name] = value;
    }
    return fields;
  }

  properties(fields: Fields): void {
    const flags = this.uintBE(2);
    for (let more = flags; more & 1; ) more = this.uintBE(2);
    for (const [index, [name, kind]] of PROPERTIES.entries()) {
      if (this.left < 0 || !(flags & (0x8000 >> index))) continue;
      const value = this.#read(kind);
      fields[name] = name === "delivery-mode" ? (DELIVERY_MODES[value as number] ?? String(value)) : value;
    }
  }

  #read(kind: Kind): Value | undefined {
    if (kind === "shortstr") return this.#bytes(this.uint8()).toString();
    if (kind === "longstr") return this.#bytes(this.uintBE(4)).toString();
    if (kind === "longlong") return exact(this.#bytes(8).readBigUInt64BE());
    if (kind === "timestamp") return this.#time();
    if (kind === "table") return this.#outerTable();
    return this.uintBE(kind === "long" ? 4 : kind === "short" ? 2 : 1);
  }

  /** A table says how long it is, so one that cannot be read spoils nothing else. */
  #outerTable(): Fields | undefined {
    const size = this.uintBE(4);
    const end = this.at + size;
    if (end > this.#size) throw new RangeError("a table is longer than its frame");
    try {
      const table = this.#table(size, 0);
      return isEmpty(table) ? undefined : table;
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      this.note = `A table was left out: ${end > this.bytes.length ? "its frame is too large" : error.message}`;
      return undefined;
    } finally {
      this.at = end;
    }
  }

  #table(size: number, depth: number): Fields {
    const items = new Values(this.#bytes(size), 0, size);
    const table: Fields = {};
    while (items.left > 0) setOwn(table, items.#bytes(items.uint8()).toString(), items.#value(depth));
    return table;
  }

  #array(size: number, depth: number): Value[] {
    const items = new Values(this.#bytes(size), 0, size);
    const list: Value[] = [];
    while (items.left > 0) list.push(items.#value(depth));
    return list;
  }

  /** Where the specification and the brokers differ, at `s` and `l`, this follows the brokers. */
  #value(depth: number): Value {
    if (depth >= MAX_NESTING) throw new RangeError("it nests too deeply");
    switch (String.fromCharCode(this.uint8())) {
      case "t":
        return this.uint8() !== 0;
      case "b":
        return this.#bytes(1).readInt8();
      case "B":
        return this.uint8();
      case "s":
      case "U":
        return this.#bytes(2).readInt16BE();
      case "u":
        return this.uintBE(2);
      case "I":
        return this.int32BE();
      case "i":
        return this.uintBE(4);
      case "l":
      case "L":
        return exact(this.#bytes(8).readBigInt64BE());
      case "f":
        return finite(Number(this.#bytes(4).readFloatBE().toPrecision(7)));
      case "d":
        return finite(this.#bytes(8).readDoubleBE());
      case "D": {
        const scale = this.uint8();
        return Number(`${this.int32BE()}e-${scale}`);
      }
      case "S": {
        const bytes = this.#bytes(this.uintBE(4));
        return textOf(bytes, false) ?? bytes.toString("hex");
      }
      case "x":
        return this.#bytes(this.uintBE(4)).toString("hex");
      case "T":
        return this.#time();
      case "A":
        return this.#array(this.uintBE(4), depth + 1);
      case "F":
        return this.#table(this.uintBE(4), depth + 1);
      case "V":
        return null;
      default:
        throw new RangeError("a value is of an unknown type");
    }
  }

  /** Some clients send milliseconds, which stay a number. */
  #time(): Value {
    const seconds = this.#bytes(8).readBigUInt64BE();
    return seconds <= LAST_SECOND ? new Timestamp(Number(seconds), 0) : exact(seconds);
  }

  #bytes(size: number): Buffer {
    return this.bytes.subarray(this.claim(size), this.at);
  }
}

function exact(value: bigint): number | bigint {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

function finite(value: number): number | string {
  return Number.isFinite(value) ? value : String(value);
}
