import type { Catalog } from "../component/catalog.js";
import type { Paths } from "../component/paths.js";
import type { ReceiverDefinition } from "../component/receiver.js";
import { beatsScope, discoveredBy, hasBeatsBody } from "./beats-body.js";
import { defaultRegistry } from "./beats-registry.js";
import { readBeatsBody } from "./beats-sections.js";
import { noteOriginOfFeeds } from "./feed-origin.js";
import { InputReader, NO_DECORATION, readCommon } from "./inputs.js";
import { enterPaths, readPaths } from "./paths.js";
import { readSteps } from "./processors.js";
import { readQueue } from "./queue.js";
import { read, readOptions, unclaimedKeys } from "./read.js";
import { inputOptions, receiverOptions } from "./receiver-options.js";
import { readSchedule, type Schedule } from "./scheduling.js";
import { keysOf, shapeOf } from "./schema-shape.js";
import type { Section } from "./section.js";
import type { ReceiverSettings } from "./settings.js";
import { readThread, threadOptions } from "./threads.js";

const LIFTED: readonly string[] = Object.freeze(["processors", "queue", "scheduling"]);

export interface ReceiverPlace {
  readonly id: string;
  /** The paths of the host, and those that the receiver has unless it sets its own. */
  readonly hostPaths: Paths;
  readonly defaultPaths: Paths;
  readonly hostSchedule: Schedule;
}

/** Reads all of a receiver but the pipelines that it is in. */
export async function readReceiver(
  place: ReceiverPlace,
  definition: ReceiverDefinition,
  written: Section,
  catalog: Catalog,
): Promise<Omit<ReceiverSettings, "pipelines"> | undefined> {
  const { inputsAt, schema } = definition;
  const { id, hostSchedule } = place;
  const { paths, section } = readReceiverPaths(place, definition, written);
  const { scope } = section;

  const errorsAtStart = scope.problems.errors;
  const body = hasBeatsBody(definition) ? await readBeatsBody(section, definition, paths, catalog) : undefined;
  const bodyFailed = scope.problems.errors > errorsAtStart;
  const inputKeys = unclaimedKeys(inputOptions(), schema);
  const receiverKeys = unclaimedKeys(receiverOptions(), schema);
  const [commonSection, afterCommon] = (body?.rest ?? section).split(inputKeys);
  const [receiverSection, afterReceiver] = afterCommon.split(receiverKeys);
  const threadKeys = unclaimedKeys(threadOptions(), schema);
  const [threadSection, afterThread] = afterReceiver.split(threadKeys);
  const [lifted, own] = afterThread.split(LIFTED);
  const thread = readThread(threadSection);

  const { inputId, decoration } = readCommon(commonSection, NO_DECORATION);
  const common = read(receiverSection, receiverOptions());
  const processors = await readSteps(lifted.find("processors"), catalog);
  const queue = readQueue(lifted.find("queue") ?? lifted.split([])[0], paths, definition.interactive === true);
  const schedule = readSchedule(lifted.find("scheduling"), hostSchedule);
  const siblings = [
    ...inputKeys,
    ...receiverKeys,
    ...threadKeys,
    ...LIFTED,
    "path",
    ...(inputsAt?.split(".", 1) ?? []),
  ];
  const options = await readOptions(own, definition, siblings);
  const errorsBefore = scope.problems.errors;
  const reader = new InputReader({ id, definition, decoration, schedule, configDirectory: paths.config }, catalog);
  const inputs = await reader.read(body?.inputs ?? []);
  const feeds = body?.reloaded.map((files) => files.feed(id, reader)) ?? [];
  const kind = discoveredBy(definition);
  if (kind !== undefined && body?.autodiscover !== undefined) {
    const { readAutodiscover } = await import("./autodiscover/read.js");
    const feed = await readAutodiscover(id, body.autodiscover, { kind, scope, catalog, reader });
    if (feed !== undefined) feeds.push(feed);
  }
  if (
    inputsAt !== undefined &&
    inputs.length + feeds.length === 0 &&
    scope.problems.errors === errorsBefore &&
    !bodyFailed
  ) {
    (section.find(inputsAt) ?? written).error(`no input is enabled; add one under ${inputsAt}`);
  }
  if (common === undefined || queue === undefined) return undefined;
  noteOriginOfFeeds(feeds, section, schedule);

  return {
    id,
    definition,
    options,
    inputId,
    decoration,
    policies: schedule.policies,
    inputProcessors: [],
    inputs,
    feeds,
    paths,
    agentName: common.name,
    protected: common.protected,
    registry: body?.registry ?? defaultRegistry(paths),
    queue,
    thread,
    deadLetterBytes: common.dead_letters.max_size,
    processors,
  };
}

/** `section` is the rest of the receiver. */
export function readReceiverPaths(
  { hostPaths, defaultPaths }: Pick<ReceiverPlace, "hostPaths" | "defaultPaths">,
  definition: ReceiverDefinition,
  written: Section,
): { paths: Paths; section: Section } {
  const scope = hasBeatsBody(definition) ? beatsScope(written) : written.scope;
  const [pathSection, rest] = splitPaths(written.within(scope), definition);
  const paths = readPaths(pathSection, defaultPaths, hostPaths);
  // Shown in full where they apply, whether they were set or not.
  const at = pathSection?.path ?? [...written.path, keysOf(definition.schema).path === undefined ? "path" : "paths"];
  for (const name of ["home", "config", "data", "logs"] as const) {
    if (name === "data" || paths[name] !== hostPaths[name]) scope.effective?.set([...at, name], paths[name]);
  }
  return { paths, section: rest.within(enterPaths(scope, paths)) };
}

/**
 * Takes out the directories: `path.*`, or `paths.*` where `paths` is not a list of files. A receiver that has an
 * option `path` of its own keeps it, and its directories go under `paths`.
 */
function splitPaths(section: Section, { schema }: ReceiverDefinition): [Section | undefined, Section] {
  const own = keysOf(schema);
  const keys = ["path", "paths"].filter((key) => own[key] === undefined);
  const [taken, rest] = section.split(keys);
  const [first, second] = taken.children().values();
  second?.error('"path" and "paths" mean the same here; keep one');
  if (own.paths !== undefined && shapeOf(own.paths).kind === "array") {
    rest.find("paths.data")?.error('"paths" lists this receiver\'s files; its data directory is "path.data"');
  }
  return [first, rest];
}
