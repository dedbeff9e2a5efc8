import type { z } from "zod";
import type { LogEvent } from "../component/event.js";
import { FieldPath } from "../component/field-path.js";
import { mergeAtRoot } from "../component/json-merge.js";
import { duration } from "../component/options.js";
import type { BatchProcessor, ProcessorContext } from "../component/processor.js";
import type { Lease } from "../component/shared-resources.js";
import { detached, type Fields, isFields, isShared, mergeFields, share, type Value } from "../component/value.js";
import type { ContainerTable, Entry } from "./container-table.js";

/** What `add_docker_metadata` and `add_kubernetes_metadata` have in common. */

export function enricherOptions() {
  return {
    cleanup_timeout: duration()
      .prefault("60s")
      .describe(
        "A removed container's metadata is forgotten when no event has needed it for this long, not counting time behind a full queue.",
      ),
    wait_for_sync: duration()
      .prefault("10s")
      .describe("How long after the start events wait for the first list of containers."),
    wait_for_metadata: duration()
      .prefault("3s")
      .describe("How long the first lines of a container that is not known yet wait for it; 0 is not at all."),
  };
}

type EnricherOptions = z.output<z.ZodObject<ReturnType<typeof enricherOptions>>>;

export interface Matcher {
  key(event: LogEvent): string | undefined;
  /** Whether the key names something that ought to be known, as a container's id does and an address does not. */
  expects(key: string): boolean;
}

export function isContainerId(text: string): boolean {
  return /^[0-9a-f]{64}$/.test(text);
}

export function fieldMatcher(path: FieldPath): Matcher {
  return {
    key(event) {
      const value = event.get(path);
      return typeof value === "string" && value !== "" ? value : undefined;
    },
    expects: isContainerId,
  };
}

/** Finds the key in `log.file.path`, or in the `source` of older Beats, once for a run of events from one file. */
export function pathMatcher(keyIn: (path: string) => string | undefined): Matcher {
  const field = new FieldPath("log.file.path");
  let lastFile: Fields | undefined;
  let lastPath: string | undefined;
  let lastKey: string | undefined;
  return {
    key(event) {
      const file = (event.fields.log as Fields | null | undefined)?.file;
      if (file === lastFile && file !== undefined) return lastKey;
      const path = event.get(field) ?? event.fields.source;
      if (typeof path !== "string") return undefined;
      if (path !== lastPath) lastKey = keyIn(path);
      lastPath = path;
      lastFile = isFields(file) && isShared(file) && file.path === path ? file : undefined;
      return lastKey;
    },
    expects: () => true,
  };
}

export interface Enrichment {
  readonly options: EnricherOptions;
  /** The first one whose key is known decides. */
  readonly matchers: readonly Matcher[];
  /** Gives no table if there is nothing to watch. */
  open(): Promise<Lease<{ readonly table: ContainerTable | undefined }> | undefined>;
  skips?(event: LogEvent): boolean;
  readonly heldBack: ProcessorContext["heldBack"];
}

export function containerEnricher({ options, matchers, open, skips, heldBack }: Enrichment): BatchProcessor {
  let opening: ReturnType<Enrichment["open"]> | undefined;
  let table: ContainerTable | undefined;
  let letGo: (() => void) | undefined;
  const add = containerAdder();

  /** Enriches from `from` on, and stops at an event that has to wait. `patience` is how often the first still may. */
  function run(table: ContainerTable, events: readonly LogEvent[], from: number, patience: number): Pause | undefined {
    const now = performance.now();
    let lastKey: string | undefined;
    let lastEntry: Entry | undefined;
    /** A missing key that is not worth waiting for. */
    let hopeless: string | undefined;
    for (let index = from; index < events.length; index++) {
      const event = events[index] as LogEvent;
      if (skips?.(event)) continue;
      let entry: Entry | undefined;
      let missing: string | undefined;
      let keyed = false;
      for (let at = 0; at < matchers.length && entry === undefined; at++) {
        const matcher = matchers[at] as Matcher;
        const key = matcher.key(event);
        if (key === undefined) continue;
        keyed = true;
        if (key !== lastKey) lastEntry = table.get(key, now);
        lastKey = key;
        entry = lastEntry;
        // A later matcher does not decide while an earlier one's container may be on its way.
        if (entry === undefined ? matcher.expects(key) : !entry.complete) missing ??= key;
      }
      if (missing === undefined ? keyed && entry === undefined : missing !== hopeless) {
        const left = index === from ? patience : FULL_PATIENCE;
        const listed = left === FULL_PATIENCE ? table.untilListed(options.wait_for_sync) : undefined;
        if (listed !== undefined) return { index, patience: 1, over: listed };
        const known = left > 0 && missing ? table.untilKnown(detached(missing), options.wait_for_metadata) : undefined;
        if (known !== undefined) return { index, patience: 0, over: known };
        hopeless = missing;
      }
      if (entry !== undefined) add(event, entry.fields);
    }
    return undefined;
  }

  return {
    async setPaths() {
      opening = open();
      table = (await opening)?.resource.table;
      if (heldBack !== undefined) letGo = table?.keepWhile(heldBack);
    },
    async processBatch(events) {
      if (table === undefined) return events;
      let pause = run(table, events, 0, FULL_PATIENCE);
      while (pause !== undefined) {
        await pause.over;
        pause = run(table, events, pause.index, pause.patience);
      }
      return events;
    },
    async close() {
      const lease = await opening?.catch(() => undefined);
      letGo?.();
      await lease?.release();
    },
  };
}

/** An event may wait for the first list, and then for its own container. */
const FULL_PATIENCE = 2;

interface Pause {
  readonly index: number;
  readonly patience: number;
  readonly over: Promise<void>;
}

/** The keys are spelled out, because a store under a computed key costs several times as much. */
function containerAdder(): (event: LogEvent, added: Fields) => void {
  const [kubernetes, container, orchestrator] = [merger(), merger(), merger()];
  return (event, added) => {
    if (event.otlp !== undefined) {
      mergeAtRoot(event, added, true);
      return;
    }
    const { fields } = event;
    if (added.kubernetes !== undefined) fields.kubernetes = kubernetes(fields.kubernetes, added.kubernetes as Fields);
    if (added.container !== undefined) fields.container = container(fields.container, added.container as Fields);
    if (added.orchestrator !== undefined) {
      fields.orchestrator = orchestrator(fields.orchestrator, added.orchestrator as Fields);
    }
  };
}

/** Merges an added object over a present one. Two shared ones give a shared result, made once for a run of events. */
function merger(): (present: Value | undefined, added: Fields) => Fields {
  let last: { present: Fields; added: Fields; merged: Fields } | undefined;
  return (present, added) => {
    if (!isFields(present)) return added;
    if (last?.present === present && last.added === added) return last.merged;
    const merged = { ...present };
    mergeFields(merged, added, true);
    if (isShared(present)) last = { present, added, merged: share(merged) };
    return merged;
  };
}
