import { describeError } from "../../component/errors.js";
import type { ReceiverContext } from "../../component/receiver.js";
import { type Fields, isFields, type Value } from "../../component/value.js";
import type { Commons } from "./commons.js";
import { nodeAt } from "./disk.js";
import { isNamedAfter } from "./rotation-names.js";
import type { Sample } from "./sample.js";
import type { FileSettings } from "./settings.js";

interface Position {
  readonly source: Value | undefined;
  readonly offset: number;
}

/** Filebeat's positions by what identifies their file: `native::<inode>-<device>`, `fingerprint::<hex>`, `path::<path>`. */
type Positions = Map<string, Position>;

function mapAt(state: Fields, key: string): Fields {
  const value = state[key];
  return isFields(value) ? value : {};
}

function add(positions: Positions, identity: string, source: Value | undefined, offset: Value | undefined): void {
  if (typeof offset !== "number" || !Number.isSafeInteger(offset)) return;
  positions.set(identity, { source, offset });
  // Device numbers differ between containers and boots, so the inode and the name together count too.
  const inode = /^(?:native|inode_marker)::(\d+)-/.exec(identity)?.[1];
  if (inode !== undefined) positions.set(`${inode} ${source}`, { source, offset });
}

function positionsFor(states: Map<string, Fields>, settings: FileSettings, id: string | undefined): Positions {
  const positions: Positions = new Map();
  const stream = settings.stream === "all" ? undefined : settings.stream;
  const fromIds = settings.takeOver?.fromIds;
  // A time to live of zero marks the state of a file that is gone.
  const alive = [...states].filter(([, state]) => state.ttl !== 0);
  if (settings.lineage === "log" || fromIds?.length === 0) {
    for (const [key, state] of alive) {
      if (!key.startsWith("filebeat::logs::") || mapAt(state, "meta").stream !== stream) continue;
      const { inode, device } = mapAt(state, "FileStateOS");
      const identity = state.identifier_name === "path" ? `path::${state.source}` : `native::${inode}-${device}`;
      add(positions, identity, state.source, state.offset);
    }
  }
  if (settings.lineage !== "filestream") return positions;
  for (const name of [...(fromIds ?? []), id ?? ".global"]) {
    const prefix = `filestream::${name}::`;
    for (const [key, state] of alive) {
      if (!key.startsWith(prefix) || /-(stdout|stderr)$/.exec(key)?.[1] !== stream) continue;
      const identity = key.slice(prefix.length, stream === undefined ? undefined : -stream.length - 1);
      add(positions, identity, mapAt(state, "meta").source, mapAt(state, "cursor").offset);
    }
  }
  return positions;
}

/** Gives the offset that Filebeat had reached in a file, if a registry holds positions for this input. */
export async function inheritFromFilebeat(
  settings: FileSettings,
  { registry, inputId, logger, discovered }: ReceiverContext,
  commons: Commons,
): Promise<((sample: Sample) => number | undefined) | undefined> {
  if (settings.lineage === "filelog") return undefined;
  const found = await commons.registry(registry.directory).catch((error: unknown) => {
    // Going on would send every file again, and this is the only chance to avoid that.
    throw new Error(`cannot read Filebeat's registry in ${registry.directory}: ${describeError(error)}`);
  });
  if (found === undefined) return undefined;
  if (found.fault !== undefined)
    logger.warn(`Filebeat's registry is damaged, so some lines may be sent again: ${found.fault}`);
  const positions = positionsFor(found.states, settings, inputId);
  if (positions.size === 0) {
    const hint = settings.lineage === "filestream" ? '; keep its "id", or set "take_over" if it was a log input' : "";
    if (found.states.size > 0 && !discovered)
      logger.warn(`Filebeat's registry in ${registry.directory} has no position for this input${hint}`);
    return undefined;
  }
  logger[discovered ? "debug" : "info"](`going on from the positions in Filebeat's registry in ${registry.directory}`);
  return (sample) => {
    const { path, stat } = sample.sighting;
    const [device, inode] = stat.node.split(":");
    const printed = positions.get(`fingerprint::${sample.fingerprint()}`);
    const source = String(printed?.source);
    // Of several files with one fingerprint, Filebeat has read only the one that it names.
    if (printed !== undefined && (source === path || isNamedAfter(path, source) || nodeAt(source) === undefined)) {
      return printed.offset;
    }
    return (
      positions.get(`native::${inode}-${device}`) ??
      positions.get(`${inode} ${path}`) ??
      positions.get(`path::${path}`)
    )?.offset;
  };
}
