import { Apis } from "../../protocols/kafka/apis.js";
import type { Cluster, Topic } from "../../protocols/kafka/cluster.js";
import type { Connection } from "../../protocols/kafka/connection.js";
import { check } from "../../protocols/kafka/errors.js";
import { grouped, nameOfPlace, type Place } from "../../protocols/kafka/wire.js";
import type { Offset } from "./group.js";
import type { Settings } from "./options.js";

export const OLDEST = -2;
export const NEWEST = -1;

export interface Fetched extends Place {
  readonly code: number;
  /** Where the partition ends, as far as this consumer may read. */
  readonly end: number;
  readonly aborted: { readonly producer: bigint; readonly firstOffset: number }[];
  /** Valid until the next fetch from that broker. */
  readonly data: Buffer;
}

export async function fetchFrom(
  connection: Connection,
  offsets: readonly Offset[],
  settings: Settings,
): Promise<Fetched[]> {
  const { waitMs, minBytes, maxBytes, partitionBytes, committedOnly } = settings;
  // Every -1 means "none": no replica, fetch session, leader epoch or start of the log.
  const [answer, version] = await connection.call(
    Apis.fetch,
    (out, version) => {
      out.int32(-1).int32(waitMs).int32(minBytes).int32(maxBytes).int8(Number(committedOnly));
      if (version >= 10) out.int32(0).int32(-1);
      out.partitions(offsets, ({ offset }) =>
        (version >= 10 ? out.int32(-1).int64(offset).int64(-1) : out.int64(offset)).int32(partitionBytes),
      );
      if (version >= 10) out.int32(0);
    },
    { holdMs: waitMs },
  );
  answer.skip(4);
  if (version >= 10) check(answer.int16(), "the fetch");
  return answer.skip(version >= 10 ? 4 : 0).partitions(() => {
    const [code, written, stable] = [answer.int16(), answer.int64(), answer.int64()];
    answer.skip(version >= 10 ? 8 : 0);
    const aborted = answer.list(() => ({ producer: answer.bigInt64(), firstOffset: answer.int64() }));
    return { code, end: committedOnly ? stable : written, aborted, data: answer.bytes() };
  });
}

/** The oldest or newest offset of each place, by its name. Those whose leader gives none are left out. */
export async function listOffsets(
  cluster: Cluster,
  topics: ReadonlyMap<string, Topic>,
  places: readonly Place[],
  which: typeof OLDEST | typeof NEWEST,
  { committedOnly }: Settings,
): Promise<Map<string, number>> {
  const offsets = new Map<string, number>();
  const byLeader = grouped(places, ({ topic, partition }) => topics.get(topic)?.leaders[partition]);
  const asked = [...byLeader].map(async ([leader, own]) => {
    if (leader === undefined) return;
    const [answer] = await cluster.to(leader, "control").call(Apis.listOffsets, (out) =>
      out
        .int32(-1)
        .int8(Number(committedOnly))
        .partitions(own, () => out.int64(which)),
    );
    for (const one of answer.skip(4).partitions(() => ({ code: answer.int16(), offset: answer.skip(8).int64() }))) {
      if (one.code === 0 && one.offset >= 0) offsets.set(nameOfPlace(one), one.offset);
    }
  });
  const failed = (await Promise.allSettled(asked)).find((result) => result.status === "rejected");
  if (failed !== undefined && offsets.size === 0) throw failed.reason;
  return offsets;
}
