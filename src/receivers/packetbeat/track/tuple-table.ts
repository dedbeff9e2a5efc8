import { randomInt } from "node:crypto";
import { copyAddress, sameAddress } from "../decode/addresses.js";
import type { Address, Packet } from "../decode/packet.js";

/** Two ends that exchange packets. The first is the client, or whoever sent first. */
export class Tuple {
  readonly version: number;
  readonly ipProtocol: number;
  readonly firstAddress: Address;
  readonly firstPort: number;
  readonly secondAddress: Address;
  readonly secondPort: number;
  /** Only `TupleTable` uses these two. */
  hash = 0;
  nextInBucket: this | undefined = undefined;

  constructor(packet: Packet, fromFirst: boolean) {
    this.version = packet.version;
    this.ipProtocol = packet.protocol;
    this.firstAddress = copyAddress(fromFirst ? packet.source : packet.destination);
    this.firstPort = fromFirst ? packet.sourcePort : packet.destinationPort;
    this.secondAddress = copyAddress(fromFirst ? packet.destination : packet.source);
    this.secondPort = fromFirst ? packet.destinationPort : packet.sourcePort;
  }

  /** 1 if the packet goes from the first end to the second, -1 if the other way, and 0 if it belongs elsewhere. */
  wayOf(packet: Packet): number {
    if (packet.protocol !== this.ipProtocol || packet.version !== this.version) return 0;
    const { source, destination, sourcePort, destinationPort } = packet;
    if (sourcePort === this.firstPort && destinationPort === this.secondPort) {
      if (sameAddress(source, this.firstAddress) && sameAddress(destination, this.secondAddress)) return 1;
    }
    if (sourcePort !== this.secondPort || destinationPort !== this.firstPort) return 0;
    return sameAddress(source, this.secondAddress) && sameAddress(destination, this.firstAddress) ? -1 : 0;
  }
}

/** Finds a packet's tuple without making a key. The seed is random, so no sender can aim at one bucket. */
export class TupleTable<Entry extends Tuple> {
  size = 0;
  /** Whether the packet that was last found came from the first end. */
  fromFirst = true;
  readonly #seed = randomInt(2 ** 30);
  #buckets: (Entry | undefined)[] = new Array(256).fill(undefined);

  /** The same in both directions. `extra` must be too. */
  hashOf(packet: Packet, extra = 0): number {
    const sum = this.#end(packet.source, packet.sourcePort) + this.#end(packet.destination, packet.destinationPort);
    return mix(mix(sum | 0, packet.protocol), extra) & 0x3fffffff;
  }

  find(packet: Packet, hash: number): Entry | undefined {
    for (let entry = this.#buckets[hash & (this.#buckets.length - 1)]; entry; entry = entry.nextInBucket) {
      const way = entry.hash === hash ? entry.wayOf(packet) : 0;
      if (way === 0) continue;
      this.fromFirst = way > 0;
      return entry;
    }
    return undefined;
  }

  add(entry: Entry, hash: number): void {
    if (++this.size > this.#buckets.length) {
      const entries = this.entries();
      this.#buckets = new Array(2 * this.#buckets.length).fill(undefined);
      for (const moved of entries) this.#link(moved);
    }
    entry.hash = hash;
    this.#link(entry);
  }

  /** Does nothing if it is not there. */
  delete(entry: Entry): void {
    const index = entry.hash & (this.#buckets.length - 1);
    let before: Entry | undefined;
    for (let at = this.#buckets[index]; at !== entry; at = at.nextInBucket) {
      if (at === undefined) return;
      before = at;
    }
    if (before === undefined) this.#buckets[index] = entry.nextInBucket;
    else before.nextInBucket = entry.nextInBucket;
    entry.nextInBucket = undefined;
    this.size--;
  }

  entries(): Entry[] {
    const all: Entry[] = [];
    for (let entry of this.#buckets) for (; entry; entry = entry.nextInBucket) all.push(entry);
    return all;
  }

  #link(entry: Entry): void {
    const index = entry.hash & (this.#buckets.length - 1);
    entry.nextInBucket = this.#buckets[index];
    this.#buckets[index] = entry;
  }

  #end(address: Address, port: number): number {
    return mix(mix(mix(mix(mix(this.#seed, address[0]), address[1]), address[2]), address[3]), port);
  }
}

function mix(state: number, word: number): number {
  const spread = Math.imul(state ^ word, 0x85ebca6b);
  const twice = Math.imul(spread ^ (spread >>> 15), 0xc2b2ae35);
  return twice ^ (twice >>> 13);
}
