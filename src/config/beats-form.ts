import type { z } from "zod";
import type { Catalog } from "../component/catalog.js";
import { VERSION } from "../component/version.js";
import { beatsScope, NOT_APPLICABLE } from "./beats-body.js";
import { findDefinition } from "./components.js";
import { readExporterOptions } from "./exporters.js";
import { isDisabled } from "./inputs.js";
import { isNull, nodeFromPlain } from "./node.js";
import { defaultPaths, enterPaths, readPaths } from "./paths.js";
import { presetOf } from "./presets.js";
import { readReceiver } from "./receivers.js";
import { emptySchedule } from "./scheduling.js";
import { keysOf } from "./schema-shape.js";
import type { Section } from "./section.js";
import type { ExporterSettings, HostSettings } from "./settings.js";
import { readLogging } from "./telemetry.js";

/** The defaults of an output that are others under `exporters`, each with the names that can set it. */
const BEATS_DEFAULTS: ReadonlyMap<string, readonly { keys: string[]; value: (beat: string) => string }[]> = new Map([
  ["elasticsearch", [{ keys: ["index", "logs_index"], value: (beat) => `${beat}-${VERSION}` }]],
  ["file", [{ keys: ["filename"], value: (beat) => beat }]],
]);

/** The Beat whose config this is: the one with a section in it, and Filebeat if there are several or none. */
export function beatOf(root: Section, catalog: Catalog): string {
  const beats = [...root.children().keys()].filter(
    (key) => key.endsWith("beat") && catalog.receiver.has(`${key}receiver`),
  );
  return beats.includes("filebeat") ? "filebeat" : (beats[0] ?? "filebeat");
}

/** Reads a plain filebeat.yml: one receiver, whose data directory is `path.data` itself, and its outputs. */
export async function readBeatsForm(
  written: Section,
  catalog: Catalog,
): Promise<Pick<HostSettings, "receivers" | "exporters" | "logs">> {
  const scope = beatsScope(written);
  const paths = readPaths(written.within(scope).find("path"), defaultPaths());
  const root = written.within(enterPaths(scope, paths));
  const [host, body] = splitBeatsForm(root);
  const beat = beatOf(root, catalog);
  const exporters = await readOutputs(host, beat, catalog);
  const logs = readLogging(host.find("logging"), paths);
  const id = `${beat}receiver`;
  const definition = await findDefinition(catalog, "receiver", id, root);
  const place = { id, hostPaths: paths, defaultPaths: paths, hostSchedule: emptySchedule() };
  const receiver = definition && (await readReceiver(place, definition, body, catalog));
  const pipelines = [
    {
      id: "logs",
      signal: "logs" as const,
      processors: [],
      exporters,
      tuning: {},
      memoryLimit: undefined,
      disk: undefined,
    },
  ];
  return { receivers: receiver === undefined ? [] : [{ ...receiver, pipelines }], exporters, logs };
}

/** What concerns the whole process, and the body of the receiver, with the queue that its outputs ask for. */
export function splitBeatsForm(root: Section): [host: Section, body: Section] {
  let [host, body] = root.split(["output", "cloud", "setup", "logging", "shutdown_timeout", "path"]);
  for (const [, output] of enabledOutputs(host)) {
    for (const queue of [output.find("queue"), presetOf(output, "queue")]) {
      if (queue !== undefined) body = body.withDefault("queue", queue);
    }
  }
  return [host, body];
}

export function enabledOutputs(host: Section): [type: string, section: Section][] {
  const outputs = [...(host.find("output")?.children() ?? [])].filter(([, section]) => !isDisabled(section));
  const cloud = host.find("cloud");
  // `cloud.id` alone implies the Elasticsearch output.
  return outputs.length === 0 && cloud
    ? [["elasticsearch", host.child("output").child("elasticsearch", undefined, cloud.place)]]
    : outputs;
}

/** Filebeat keeps these outside the output that they configure. */
export function outsideSettings(host: Section): Map<string, Section> {
  const found = Object.entries({ cloud: host.find("cloud"), template: host.find("setup.template") });
  return new Map(found.filter((entry): entry is [string, Section] => entry[1] !== undefined));
}

/** The options of the exporter that an output stands for. */
export function exporterSection(output: Section, outside: ReadonlyMap<string, Section>, schema: z.ZodType): Section {
  let [, section] = output.split(["enabled", "queue"]);
  for (const [key, setting] of outside)
    if (keysOf(schema)[key] !== undefined) section = section.withDefault(key, setting);
  return section;
}

export function withBeatsDefaults(output: Section, type: string, beat: string): Section {
  let section = output;
  const isSet = (key: string): boolean => !isNull((section.find(key) ?? section.child(key)).source);
  for (const { keys, value } of BEATS_DEFAULTS.get(type) ?? []) {
    const [key = ""] = keys;
    if (keys.some(isSet)) continue;
    section = section.split(keys)[1].withDefault(key, section.child(key, nodeFromPlain(value(beat))));
  }
  return section;
}

async function readOutputs(host: Section, beat: string, catalog: Catalog): Promise<ExporterSettings[]> {
  const outside = outsideSettings(host);
  const unused = new Map(outside);
  const outputs = enabledOutputs(host);
  if (outputs.length === 0) host.error("no output is enabled; add one, such as output.elasticsearch or output.console");

  const exporters: ExporterSettings[] = [];
  for (const [type, output] of outputs) {
    const definition = await findDefinition(catalog, "exporter", type, output);
    if (definition === undefined) continue;
    for (const key of Object.keys(keysOf(definition.schema))) unused.delete(key);
    const written = exporterSection(output, outside, definition.schema);
    // The exporters know Filebeat's defaults themselves.
    const section = beat === "filebeat" ? written : withBeatsDefaults(written, type, beat);
    const exporter = await readExporterOptions(type, definition, section);
    exporter?.storage?.section.error("a filebeat.yml has no extensions; use queue.disk");
    const lack = exporter?.options === undefined ? undefined : definition.lacks?.(exporter.options, "logs");
    if (lack !== undefined) output.error(lack);
    if (exporter !== undefined) exporters.push(exporter);
  }
  for (const setting of unused.values()) setting.warn("ignored: no output uses it");
  for (const [key, setting] of host.find("setup")?.children() ?? []) {
    if (key !== "template") setting.warn(NOT_APPLICABLE);
  }
  return exporters;
}
