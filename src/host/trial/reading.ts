import { mkdir, utimes, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { z } from "zod";
import { LogEvent } from "../../component/event.js";
import type { Logger } from "../../component/logger.js";
import type { Paths } from "../../component/paths.js";
import { SharedResources } from "../../component/shared-resources.js";
import { keysOf } from "../../config/schema-shape.js";
import type { SourceSettings } from "../../config/settings.js";

type Options = Readonly<Record<string, unknown>>;

/** The options of file inputs that parse or filter, in the order in which they apply. */
const PARSING = Object.freeze(["json", "multiline", "parsers", "operators", "include_lines", "exclude_lines"]);

/** The events after one parser, by the offset of their first line. */
export interface Stage {
  readonly name: string;
  readonly events: ReadonlyMap<number, LogEvent>;
  readonly warnings: readonly string[];
}

/** Any other receiver would open a socket or a device, so it is never created. */
export function readsFiles({ definition }: SourceSettings): boolean {
  const keys = keysOf(definition.schema);
  return "line_terminator" in keys || ("include" in keys && "start_at" in keys);
}

/**
 * Lets the real input read a copy of the sample: without its parsers, and again with one more each time. The last
 * stage has the options of the config. All state goes below `paths.data`.
 */
export async function readInStages(
  source: SourceSettings,
  sample: Uint8Array,
  shownPath: string,
  paths: Paths,
): Promise<Stage[]> {
  const file = join(paths.data, "sample", basename(shownPath).replace(/[^\w.-]|^\.*$/g, "_"));
  await mkdir(join(paths.data, "sample"));
  await writeFile(file, sample);
  // A last line without a line break is read once its file is quiet.
  await utimes(file, 0, Date.now() / 1000 - 3600);
  const stages: Stage[] = [];
  for (const [name, options] of variantsOf(aimedAt(file, source))) {
    const data = join(paths.data, `reading-${stages.length}`);
    await mkdir(data);
    const { events, warnings } = await read({ ...source, options }, { ...paths, data });
    for (const event of events) if (event.get("log.file.path") === file) event.set("log.file.path", shownPath);
    stages.push({
      name,
      events: new Map(events.map((event) => [event.offset, event])),
      warnings: warnings.map((warning) => warning.replaceAll(file, shownPath)),
    });
  }
  return stages;
}

/** Replaces whatever chooses files, or where in them to start. */
function aimedAt(file: string, { definition, options }: SourceSettings): Options {
  const keys = keysOf(definition.schema);
  const given = options as Options;
  const written: Options = {
    ...{ paths: [file], include: [file], start_at: "beginning" },
    containers: { ...(given.containers as object), ids: [], paths: [file] },
  };
  const unset = [
    ...["exclude", "exclude_files", "prospector", "file_identity", "compression", "take_over", "delete"],
    ...["ignore_older", "ignore_inactive", "exclude_older_than", "tail_files", "seek_to_tail", "delete_after_read"],
  ];
  const replaced = Object.entries(keys).filter(([key]) => key in written || unset.includes(key));
  return { ...given, ...Object.fromEntries(replaced.map(([key, schema]) => [key, z.parse(schema, written[key])])) };
}

function variantsOf(full: Options): [name: string, options: Options][] {
  const used = PARSING.filter((key) => full[key] !== undefined);
  let options = { ...full, ...Object.fromEntries(used.map((key) => [key, Array.isArray(full[key]) ? [] : undefined])) };
  const variants: [string, Options][] = [["read", options]];
  const add = (name: string, change: Options): void => {
    options = { ...options, ...change } as typeof options;
    variants.push([name, options]);
  };
  for (const key of used) {
    const value = full[key];
    if (key === "parsers" || key === "operators") {
      const list = value as Options[];
      for (const [index, item] of list.entries()) {
        add(`${item.type ?? Object.keys(item).find((name) => item[name])}`, { [key]: list.slice(0, index + 1) });
      }
    } else if (!Array.isArray(value) || value.length > 0) {
      add(key, { [key]: value });
    }
  }
  return variants;
}

async function read(source: SourceSettings, paths: Paths): Promise<{ events: LogEvent[]; warnings: string[] }> {
  const events: LogEvent[] = [];
  const warnings: string[] = [];
  const ignore = (): void => undefined;
  const keep = (message: string): void => void warnings.push(message);
  const logger: Logger = { debug: ignore, info: ignore, warn: keep, error: keep };
  const stopping = new AbortController();
  const receiver = source.definition.create(source.options, {
    ...{ id: source.id, inputId: source.inputId, logger, paths, once: true, inputs: [], needsEvents: true },
    registry: { directory: join(paths.data, "registry"), flushMs: undefined },
    shared: new SharedResources(),
    hostShared: new SharedResources(),
    signal: stopping.signal,
    signals: new Set(["logs"]),
    async publish(batch, acknowledgement) {
      for (const event of batch) events.push(event instanceof LogEvent ? event : LogEvent.from(event));
      await acknowledgement?.safe();
    },
    relay: () => Promise.reject(new Error("a sample cannot be relayed")),
    isFull: () => false,
    count: ignore,
  });
  try {
    await receiver.start?.();
    await receiver.run?.();
  } finally {
    stopping.abort();
    await receiver.stop?.();
    await receiver.close?.();
  }
  return { events, warnings };
}
