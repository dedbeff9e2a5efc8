import { z } from "zod";
import type { Catalog } from "../component/catalog.js";
import type { Fileset } from "../component/module.js";
import { findIn } from "./components.js";
import { isDisabled, type ListedInput } from "./inputs.js";
import { nodeFromPlain } from "./node.js";
import { read } from "./read.js";
import type { Section } from "./section.js";
import { suggest } from "./suggest.js";

const FILE_INPUTS: readonly string[] = Object.freeze(["log", "filestream", "container", "docker"]);

/** Turns a list of modules into one input for each fileset that is enabled. */
export async function readModules(modules: readonly Section[], catalog: Catalog): Promise<ListedInput[]> {
  const inputs: ListedInput[] = [];
  for (const section of modules) {
    if (isDisabled(section)) continue;
    const [common, rest] = section.split(["module", "enabled"]);
    const nameSection = common.find("module");
    if (nameSection === undefined && !section.broken) section.error('needs a "module", such as nginx');
    const name = nameSection && read(nameSection, z.string());
    const module = nameSection && name !== undefined && (await findIn(catalog.module, "module", name, nameSection));
    if (!module) continue;

    const { filesets } = module;
    const listed = rest.children();
    // Filebeat 8 runs the filesets that are listed. Filebeat 7 ran all of them for a bare name.
    if (listed.size === 0) for (const key of Object.keys(filesets)) listed.set(key, rest.child(key));
    const enabled = [...listed].filter(([, settings]) => !isDisabled(settings));
    if (enabled.length === 0) section.warn(`no fileset of ${name} is enabled, so it reads nothing`);
    for (const [key, settings] of enabled) {
      const fileset = Object.hasOwn(filesets, key) ? filesets[key] : undefined;
      if (fileset !== undefined) inputs.push(filesetInput(module.name, key, fileset, settings));
      else settings.error(`Bulkhead's ${name} module has no such fileset${suggest(key, Object.keys(filesets))}`);
    }
  }
  return inputs;
}

function filesetInput(module: string, name: string, fileset: Fileset, settings: Section): ListedInput {
  const keys = ["enabled", "var", "input"];
  for (const [key, child] of settings.children()) {
    if (key === "prospector")
      child.warn(settings.find("input") ? 'is ignored beside "input"' : 'is obsolete; write "input"');
    else if (!keys.includes(key)) child.unknown(suggest(key, keys));
  }
  const preset = (key: string, value: unknown): Section =>
    settings.child(key, nodeFromPlain(value, { place: settings.place, final: true }));

  let section = settings.find("input") ?? settings.find("prospector") ?? settings.child("input");
  const typeSection = section.find("type");
  const type = (typeSection && read(typeSection, z.string())) ?? "log";
  if (!FILE_INPUTS.includes(type)) typeSection?.error(`a fileset reads files; use one of: ${FILE_INPUTS.join(", ")}`);
  const given = readVariables(settings.find("var"));
  if (type === "docker") given?.warn("is ignored: a docker input reads those that `containers` names");
  const paths = given ?? preset("paths", fileset.paths);
  const defaults = Object.entries({ type, ...presetFor(type, fileset.input) });
  // A list of the user's replaces the preset's, where two files would merge theirs by position.
  const isOverridden = (key: string): boolean => ![undefined, "map"].includes(section.find(key)?.source.kind);
  for (const [key, value] of defaults) if (!isOverridden(key)) section = section.withDefault(key, preset(key, value));
  // A docker input has its files under `containers`.
  if (type !== "docker" && !isOverridden("paths")) section = section.withDefault("paths", paths);
  const dataset = `${module}.${name}`;
  const fields = { event: { module, dataset }, fileset: { name }, service: { type: module } };
  return { section, preset: { name: dataset, fields, processors: preset("processors", fileset.processors) } };
}

/** Presets are written for the `log` input; `filestream` has the same options under other names. */
export function presetFor(type: string, input: object): object {
  if (type !== "filestream") return input;
  const { multiline, json, exclude_files, ...same } = input as Record<string, object | undefined>;
  const parsers = [json && { ndjson: json }, multiline && { multiline }].filter((parser) => parser !== undefined);
  return {
    ...same,
    ...(parsers.length > 0 && { parsers }),
    ...(exclude_files && { prospector: { scanner: { exclude_files } } }),
  };
}

/** Returns `var.paths`. The other variables of Filebeat's modules choose another source or another parser. */
function readVariables(variables: Section | undefined): Section | undefined {
  let paths: Section | undefined;
  for (const [key, section] of variables?.children() ?? []) {
    if (key === "paths") paths = section.items().length > 0 ? section : undefined;
    else if (key === "convert_timezone") section.warn("is obsolete, and ignored");
    else if (key === "input" && read(section, z.string()) === "file") continue;
    else if (key === "use_journald" && !read(section, z.boolean().optional())) continue;
    else section.error("is not supported; a fileset takes var.paths, and the options of its input under `input`");
  }
  return paths;
}
