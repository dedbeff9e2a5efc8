import { z } from "zod";
import type { Catalog } from "../../component/catalog.js";
import { findIn } from "../components.js";
import { presetFor } from "../modules.js";
import { type Entry, type MapNode, type Node, nodeFromPlain } from "../node.js";
import type { Place } from "../problems.js";
import { read } from "../read.js";
import { Section } from "../section.js";
import { suggest } from "../suggest.js";
import { allowedPart, checkMetadata, checkProcessors } from "./hint-rules.js";

export const LOG_LISTS: readonly string[] = Object.freeze(["include_lines", "exclude_lines"]);
const OPTIONS: readonly string[] = Object.freeze([
  ...LOG_LISTS,
  ...["multiline", "json", "pipeline", "processors", "module", "fileset", "stream"],
  ...["type", "parsers", "encoding", "tags", "fields", "fields_under_root"],
]);
const MAX_PARSERS = 4;

function entry(key: string, value: Node): Entry {
  return { key, place: value.place, value };
}

function map(place: Place, ...entries: Entry[]): MapNode {
  return { kind: "map", place, entries };
}

function plain(value: unknown, place: Place): Node {
  return nodeFromPlain(value, { place, final: true });
}

function itemsOf(section: Section | undefined): Node[] {
  return section?.items().map(({ source }) => source) ?? [];
}

/** A list that takes the place of an earlier one. */
function list(place: Place, items: readonly Node[]): Node {
  return { kind: "list", place, items, replaces: true };
}

/** Lays the sets of hints of one container over the default config. Neither holds variables any more. */
export class LogHints {
  readonly #base: Section;
  readonly #type: string;
  readonly #catalog: Catalog;
  #inputs = 0;

  constructor(base: Section, catalog: Catalog) {
    const type = base.find("type");
    this.#base = base;
    this.#type = (type && read(type, z.string())) ?? "";
    this.#catalog = catalog;
  }

  /** An input or a module. Nothing if there is an error, which is reported. */
  async configOf(written: Section): Promise<Node | undefined> {
    const { place, scope } = written;
    const hints = new Section(allowedPart(written, OPTIONS), place, scope);
    const type = hints.find("type");
    if (type !== undefined && read(type, z.string()) !== this.#type)
      type.error(`a hint cannot choose the type of input, which is ${this.#type}`);
    checkProcessors(hints.find("processors"));
    checkMetadata(hints);
    if (itemsOf(hints.find("parsers")).length > MAX_PARSERS) hints.error(`may have ${MAX_PARSERS} parsers at most`);
    const stream = hints.find("stream");
    const module = hints.find("module");
    if (module === undefined) hints.find("fileset")?.warn('needs the hint "module", and is ignored');
    const streamName = stream && read(stream, z.enum(["all", "stdout", "stderr"]));
    const config = module === undefined ? this.#input(hints, streamName, {}) : await this.#module(hints, module);
    return scope.problems.errors === 0 ? config : undefined;
  }

  async #module(hints: Section, nameSection: Section): Promise<Node | undefined> {
    const { place } = nameSection;
    const name = read(nameSection, z.string());
    const module = name === undefined ? undefined : await findIn(this.#catalog.module, "module", name, nameSection);
    if (module === undefined) return undefined;
    const known = Object.keys(module.filesets);
    const streams = new Map<string, string>();
    const given = hints.find("fileset");
    const chosen = given?.source.kind === "map" ? [...given.children()] : given ? [["all", given] as const] : [];
    for (const [stream, section] of chosen) {
      const fileset = read(section, z.string()) ?? "";
      if (!["all", "stdout", "stderr"].includes(stream)) section.error("write fileset.stdout or fileset.stderr");
      else if (!known.includes(fileset))
        section.error(`the ${name} module has no such fileset${suggest(fileset, known)}`);
      else streams.set(fileset, streams.has(fileset) ? "all" : stream);
    }
    if (given === undefined) for (const fileset of known) streams.set(fileset, "all");
    const filesets = [...streams].map(([fileset, stream]) => {
      const preset = presetFor(this.#type, module.filesets[fileset]?.input ?? {});
      return entry(
        fileset,
        map(place, entry("input", this.#input(hints, stream === "all" ? undefined : stream, preset))),
      );
    });
    return map(place, entry("module", nameSection.source), ...filesets);
  }

  #input(hints: Section, stream: string | undefined, preset: { readonly parsers?: readonly object[] }): MapNode {
    const base = this.#base;
    const { place } = hints;
    const filestream = this.#type === "filestream";
    const special = ["type", "module", "fileset", "stream", "processors", "tags", ...LOG_LISTS];
    if (filestream) special.push("parsers", "json", "multiline");
    const entries = [base, hints.split(special)[1]].flatMap(({ source }) =>
      source.kind === "map" ? source.entries : [],
    );
    for (const key of ["processors", "tags", ...LOG_LISTS]) {
      const own = hints.find(key);
      // The operator's processors and tags stay, and have the last word.
      const kept = LOG_LISTS.includes(key) ? [] : itemsOf(base.find(key));
      if (own !== undefined) entries.push(entry(key, list(own.place, [...itemsOf(own), ...kept])));
    }
    if (filestream) {
      const parsers = this.#parsers(hints, stream, preset.parsers ?? []);
      if (parsers !== undefined) entries.push(entry("parsers", list(place, parsers)));
    } else if (stream !== undefined) {
      entries.push(entry(this.#type === "docker" ? "containers.stream" : "stream", plain(stream, place)));
    }
    // The first input keeps the id, and with it the positions of the default config.
    const id = this.#inputs++ > 0 ? base.find("id") : undefined;
    if (id !== undefined) entries.push(entry("id", plain(`${read(id, z.string())}#${this.#inputs}`, place)));
    return map(place, ...entries);
  }

  /** Nothing if those of the default config stay as they are. */
  #parsers(hints: Section, stream: string | undefined, ofModule: readonly object[]): Node[] | undefined {
    const { place } = hints;
    const added = itemsOf(hints.find("parsers"));
    const json = hints.find("json");
    if (json !== undefined) {
      const underRoot = json.find("keys_under_root");
      const nested = underRoot !== undefined && read(underRoot, z.boolean()) === false;
      const target = nested ? [entry("ndjson.target", plain("json", place))] : [];
      added.push(map(json.place, ...target, entry("ndjson", json.split(["keys_under_root"])[1].source)));
    }
    const multiline = hints.find("multiline");
    if (multiline !== undefined) added.push(map(multiline.place, entry("multiline", multiline.source)));
    if (added.length === 0) added.push(...ofModule.map((parser) => plain(parser, place)));
    if (added.length === 0 && stream === undefined) return undefined;
    const first = (this.#base.find("parsers")?.items() ?? []).map((parser) => {
      const container = stream === undefined ? undefined : parser.find("container");
      if (container === undefined) return parser.source;
      return map(place, entry("container", container.source), entry("container.stream", plain(stream, place)));
    });
    return [...first, ...added];
  }
}
