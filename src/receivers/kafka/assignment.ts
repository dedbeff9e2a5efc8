import { type Place, Reader, Writer } from "../../protocols/kafka/wire.js";

export interface Member {
  readonly id: string;
  /** Members are ordered by this, which for a static one outlasts a restart. */
  readonly rank: string;
  readonly topics: readonly string[];
}

/** Deals each topic's partitions to the members that read it: in turn, or else in ranges. */
export function assign(
  members: readonly Member[],
  counts: ReadonlyMap<string, number>,
  roundRobin: boolean,
): Map<string, Place[]> {
  const ordered = members.toSorted((a, b) => (a.rank < b.rank ? -1 : 1));
  const shares = new Map<string, Place[]>(members.map(({ id }) => [id, []]));
  let dealt = 0;
  for (const [topic, count] of counts) {
    const readers = ordered.filter(({ topics }) => topics.includes(topic));
    for (let partition = 0; partition < count; partition++) {
      const index = roundRobin ? dealt++ % readers.length : Math.floor((partition * readers.length) / count);
      shares.get(readers[index]?.id ?? "")?.push({ topic, partition });
    }
  }
  return shares;
}

/** These four are version 0 of the consumer protocol. Later versions only append to it. */
export function writeSubscription(topics: readonly string[], marked: boolean): Uint8Array[] {
  const out = new Writer().int16(0);
  // The mark is empty user data in place of none, which means nothing to either strategy.
  return out
    .list(topics, (topic) => out.string(topic))
    .int32(marked ? 0 : -1)
    .pieces();
}

export function readSubscription(data: Buffer): string[] {
  const reader = new Reader(data).skip(2);
  return reader.list(() => reader.string());
}

export function writeShare(places: readonly Place[]): Uint8Array[] {
  return new Writer()
    .int16(0)
    .partitions(places, () => {})
    .int32(-1)
    .pieces();
}

export function readShare(data: Buffer): Place[] {
  return data.length === 0 ? [] : new Reader(data).skip(2).partitions(() => ({}));
}
