import { resolve } from "node:path";
import { z } from "zod";
import type { Catalog } from "../component/catalog.js";
import { signedDuration } from "../component/options.js";
import type { Paths } from "../component/paths.js";
import type { ReceiverDefinition } from "../component/receiver.js";
import { type Expander, ExternalFiles } from "./external-files.js";
import type { ListedInput } from "./inputs.js";
import { readModules } from "./modules.js";
import { read } from "./read.js";
import { keysOf } from "./schema-shape.js";
import type { Scope, Section } from "./section.js";
import type { ReceiverSettings } from "./settings.js";
import { suggest } from "./suggest.js";

export const NOT_APPLICABLE = "does not apply to Bulkhead, and is ignored";

/** Sections of a filebeat.yml that change no event. Each gets one warning. */
export const IGNORED: readonly string[] = Object.freeze([
  ...["setup", "monitoring", "xpack", "management", "instrumentation", "seccomp", "features", "migration", "http"],
  ...["max_procs", "gc_percent", "keystore", "timestamp"],
]);
/** Sections that only the whole process can have. In a plain filebeat.yml they are taken out before this. */
export const HOST_ONLY: readonly string[] = Object.freeze(["output", "cloud", "logging", "shutdown_timeout"]);
/** Below `filebeat`: what older versions took, and what tunes things that Bulkhead does not have. */
export const OBSOLETE: readonly string[] = Object.freeze([
  ...["spool_size", "idle_timeout", "publish_async", "registry_file", "registry_flush", "registry_file_permissions"],
  "overwrite_pipelines",
]);
/** Ignoring these would leave logs uncollected. */
const UNSUPPORTED: ReadonlyMap<string, string> = new Map([
  ["config_dir", "is obsolete; name the files in filebeat.config.inputs.path"],
]);

/** A scope in which `${a.b}` is first of all the body's own setting `a.b`. */
export function beatsScope(body: Section): Scope {
  const dialect = body.scope.dialect === "beats" ? "beats" : "nested";
  const setting: Scope["setting"] = (name) => {
    const found = body.find(name);
    if (found !== undefined) body.scope.problems.referenced(found.name);
    return found?.source ?? body.scope.setting(name);
  };
  return { ...body.scope, dialect, setting };
}

export function defaultRegistry(paths: Paths): ReceiverSettings["registry"] {
  return { directory: resolve(paths.data, "registry"), flushMs: undefined };
}

export function hasBeatsBody({ beat, inputsAt }: ReceiverDefinition): boolean {
  return (beat ?? inputsAt) !== undefined;
}

/** What a Beat's `autodiscover` starts, if it has one. */
export function discoveredBy({ inputsAt }: ReceiverDefinition): "logs" | "metrics" | undefined {
  return inputsAt?.startsWith("filebeat.") ? "logs" : inputsAt?.startsWith("metricbeat.") ? "metrics" : undefined;
}

interface InputList {
  readonly inputs: ListedInput[];
  /** The external files with `reload.enabled`. */
  readonly reloaded: ExternalFiles[];
}

/** Takes from the body of a filebeat.yml, or of another Beat's, what no other receiver has. `rest` is what remains. */
export async function readBeatsBody(
  body: Section,
  definition: ReceiverDefinition,
  paths: Paths,
  catalog: Catalog,
): Promise<InputList & { registry: ReceiverSettings["registry"]; rest: Section; autodiscover?: Section | undefined }> {
  const [beatKey, inputsKey = ""] = definition.inputsAt?.split(".") ?? [];
  const claimed = keysOf(definition.schema);
  const ignored = IGNORED.filter((key) => claimed[key] === undefined);
  let [taken, rest] = body.split([...(beatKey === undefined ? [] : [beatKey]), ...ignored, ...HOST_ONLY]);
  const sections = taken.children();
  for (const [key, section] of sections) {
    const fqdn = key === "features" ? section.find("fqdn.enabled") : undefined;
    if (fqdn && read(fqdn, z.boolean())) fqdn.error("is not supported; set `name` to the full name instead");
    else if (IGNORED.includes(key)) section.warn(NOT_APPLICABLE);
    // The Beats receiver of the Collector used to demand this output.
    else if (key === "output" && [...section.children().keys()].join() === "otelconsumer") continue;
    else if (key !== beatKey) section.warn("ignored inside a receiver; the exporters and the service section decide");
  }
  if (beatKey === undefined) return { inputs: [], reloaded: [], registry: defaultRegistry(paths), rest };
  const beat = sections.get(beatKey) ?? body.child(beatKey);
  const known = [inputsKey, "config", "registry", "shutdown_timeout", ...(definition.inputTypes ? [] : ["modules"])];
  const beside = definition.inputTypes?.beside ?? [];
  const ownKeys = claimed[beatKey] === undefined ? [] : Object.keys(keysOf(claimed[beatKey]));
  known.push(...beside, ...ownKeys, ...(discoveredBy(definition) ? ["autodiscover"] : []));
  if (ownKeys.length > 0) rest = rest.withDefault(beatKey, beat.split(ownKeys)[0]);
  for (const [key, section] of beat.children()) {
    if (UNSUPPORTED.has(key)) section.error(UNSUPPORTED.get(key) ?? "");
    else if (OBSOLETE.includes(key)) section.warn(NOT_APPLICABLE);
    else if (key === "shutdown_timeout" && body.scope.dialect !== "beats")
      section.warn("ignored; set it at the top of the config");
    else if (key !== "prospectors" && !known.includes(key)) section.unknown(suggest(key, known));
  }
  const lists = new Map<string, Expander>([[inputsKey, definition.inputTypes?.ofAnalyzer ? asInputsByType : asInputs]]);
  if (definition.inputTypes === undefined) {
    lists.set("prospectors", asInputs).set("modules", (items) => readModules(items, catalog));
  }
  const listed = await listInputs(beat, lists, paths);
  for (const [key, section] of beat.children()) if (beside.includes(key)) listed.inputs.push(inputOfType(key, section));
  return {
    ...listed,
    registry: readRegistry(beat.find("registry"), paths),
    rest,
    autodiscover: beat.find("autodiscover"),
  };
}

async function asInputs(items: readonly Section[]): Promise<ListedInput[]> {
  return items.map((section) => ({ section }));
}

/** A map in place of the list arrives as its only item. */
async function asInputsByType(items: readonly Section[]): Promise<ListedInput[]> {
  return items.flatMap((section) => {
    if (section.structured().kind !== "map" || section.find("type") !== undefined) return { section };
    const name = section.name.replace(/\.0$/, "");
    const children = [...section.children()];
    if (children.some(([key]) => key === "ports")) return { section };
    return children.map(([type, { source, place }]) =>
      inputOfType(type, section.child(type, source, place, `${name}.${type}`)),
    );
  });
}

function inputOfType(type: string, section: Section): ListedInput {
  const { place } = section;
  return { section: section.withDefault("type", section.child("type", { kind: "scalar", place, value: type })) };
}

/** The inputs of each list: those in the config, and those in its external files. */
async function listInputs(beat: Section, lists: ReadonlyMap<string, Expander>, paths: Paths): Promise<InputList> {
  const config = beat.find("config");
  const keys = [...lists.keys()].filter((key) => key !== "prospectors");
  for (const [key, section] of config?.children() ?? []) if (!lists.has(key)) section.unknown(suggest(key, keys));
  for (const parent of [beat, config]) parent?.find("prospectors")?.warn(`is obsolete; write "${keys[0]}"`);
  let inputs: ListedInput[] = [];
  const reloaded: ExternalFiles[] = [];
  for (const [key, expand] of lists) {
    const list = beat.find(key) ?? beat.child(key);
    const files = ExternalFiles.of(config?.find(key), list, paths, expand);
    inputs = inputs.concat(await expand(list.items()), (await files?.read()) ?? []);
    if (files?.periodMs !== undefined) reloaded.push(files);
  }
  return { inputs, reloaded };
}

function readRegistry(section: Section | undefined, paths: Paths): ReceiverSettings["registry"] {
  if (section === undefined) return defaultRegistry(paths);
  const unused = ["file_permissions", "migrate_file", "cleanup_interval", "backend"];
  const [ignored, rest] = section.split(unused);
  for (const [key, setting] of ignored.children()) {
    if (key !== "file_permissions") setting.warn(NOT_APPLICABLE);
    // Written in octal, or as the number that this stands for.
    else if (!/^(0?o?600|384)$/.test(read(setting, z.string()) ?? "")) setting.warn("ignored: state is always 0600");
  }
  const schema = z.strictObject({ path: z.string().default("registry"), flush: signedDuration().optional() });
  const options = read(rest, schema, unused);
  if (options === undefined) return defaultRegistry(paths);
  return { directory: resolve(paths.data, options.path), flushMs: options.flush && Math.max(0, options.flush) };
}
