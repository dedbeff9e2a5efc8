import type { LogEvent } from "../../component/event.js";
import type { FieldPath } from "../../component/field-path.js";
import { kindOf } from "../../component/value.js";
import type { Topic } from "../../protocols/kafka/cluster.js";
import type { Options } from "./options.js";

export const NO_HASH = -1;
const FNV_BASIS = 0x811c9dc5;
const FNV_PRIME = 0x01000193;

function fnv1a(data: Uint8Array, start: number, end: number, before: number): number {
  let hash = before;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ (data[at] as number), FNV_PRIME);
  return hash;
}

/** FNV-1a without its top bit, which is how Filebeat places a key. */
export function hashOfKey(data: Uint8Array, start: number, end: number): number {
  return fnv1a(data, start, end, FNV_BASIS) & 0x7fffffff;
}

/** The same over the values of fields. Returns why not, if one cannot be hashed. */
export function hashOfFields(event: LogEvent, fields: readonly FieldPath[]): number | string {
  let hash = FNV_BASIS;
  for (const field of fields) {
    const value = event.get(field);
    let bytes: Uint8Array;
    if (typeof value === "bigint" || (typeof value === "number" && Number.isSafeInteger(value))) {
      const word = Buffer.alloc(8);
      word.writeBigInt64LE(BigInt.asIntN(64, BigInt(value)));
      bytes = word;
    } else if (typeof value === "string" || typeof value === "number") {
      bytes = Buffer.from(String(value));
    } else {
      return `the field "${field.text}" ${value === undefined ? "is missing" : `holds ${kindOf(value)}`}`;
    }
    hash = fnv1a(bytes, 0, bytes.length, hash);
  }
  return hash & 0x7fffffff;
}

/** Where the spreading of one topic's messages stands. */
export class Partitioner {
  readonly #options: Options["partition"];
  #turn = Math.floor(Math.random() * 2 ** 20);
  #left = 0;

  constructor(options: Options["partition"]) {
    this.#options = options;
  }

  /** The way from a message's hash to its partition, for one request. */
  chooser({ leaders }: Topic): (hash: number) => number {
    const { hash, round_robin, random } = this.#options;
    const spread = round_robin ?? random;
    const all = leaders.map((_, partition) => partition);
    const led = all.filter((partition) => leaders[partition] !== undefined);
    const reachable = led.length > 0 ? led : all;
    const choices = (spread ?? hash)?.reachable_only ? reachable : all;
    if (spread === undefined) {
      // Messages without a key stay together, since one large batch compresses better than several small ones.
      const shared = reachable[this.#turn++ % reachable.length] as number;
      return (value) => (value === NO_HASH ? shared : (choices[value % choices.length] as number));
    }
    return () => {
      if (this.#left-- === 0) {
        this.#left = spread.group_events - 1;
        this.#turn = random === undefined ? this.#turn + 1 : Math.floor(Math.random() * choices.length);
      }
      return choices[this.#turn % choices.length] as number;
    };
  }
}
