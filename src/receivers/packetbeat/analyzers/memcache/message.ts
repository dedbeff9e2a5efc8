import type { CommonAnalyzerOptions, Message } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import type { Fields } from "../../../../component/value.js";

export interface MemcacheOptions extends CommonAnalyzerOptions {
  readonly parseunknown: boolean;
  readonly maxvalues: number;
  readonly maxbytespervalue: number;
  readonly udptransactiontimeout: number;
}

/** A request or a response, of either protocol. */
export class MemcacheMessage implements Message {
  readonly time: Timestamp;
  endTime: Timestamp;
  size = 0;
  /** Roughly the memory of its keys, values and statistics. */
  retained = 0;
  lost = false;
  readonly binary: boolean;
  /** What goes under `memcache.request` or `memcache.response`. */
  readonly fields: Fields = {};
  /** Its first line, or in the binary protocol the opcode and the key. */
  summary = "";
  /** Whether the server answers a request: for certain, only in some cases, or not at all. */
  answered: "always" | "maybe" | "never" = "always";
  failed = false;
  /** What a response has in common with its request, where both have it. */
  opcode: number | undefined;
  opaque: number | string | undefined;
  key: string | undefined;
  /** The codes with which a quiet meta command can still be answered. */
  loudCodes: readonly string[] | undefined;

  constructor(time: Timestamp, binary: boolean) {
    this.time = this.endTime = time;
    this.binary = binary;
  }

  /** Adds to a list among the fields, unless the message holds too much already. */
  list(name: "keys" | "values" | "stats", item: string | Fields, bytes: number): void {
    if (this.retained > MAX_RETAINED) return;
    this.retained += bytes + 32;
    this.fields[name] ??= [];
    (this.fields[name] as (string | Fields)[]).push(item);
  }

  /** Counts a value, and says how many of its bytes to store, or -1. */
  countValue(size: number, { maxvalues, maxbytespervalue }: MemcacheOptions): number {
    const count = ((this.fields.count_values as number | undefined) ?? 0) + 1;
    this.fields.count_values = count;
    this.fields.bytes = ((this.fields.bytes as number | undefined) ?? 0) + size;
    if ((maxvalues >= 0 && count > maxvalues) || this.retained > MAX_RETAINED) return -1;
    return Math.min(size, maxbytespervalue > 0 ? maxbytespervalue : size, MAX_RETAINED);
  }

  addValue(bytes: Buffer): void {
    this.list("values", bytes.toString("base64"), bytes.length);
  }
}

const MAX_RETAINED = 1024 * 1024;

/** A number as fields hold it. */
export function exact(value: bigint): number | bigint {
  return value <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}
