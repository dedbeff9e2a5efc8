import { z } from "zod";
import type { Catalog } from "../component/catalog.js";
import { LogEvent } from "../component/event.js";
import { FormatString } from "../component/format-string.js";
import type { ReceiverDefinition } from "../component/receiver.js";
import { Timestamp } from "../component/timestamp.js";
import { type Fields, mergeFields, share } from "../component/value.js";
import { findDefinition, findIn } from "./components.js";
import type { OfferedInput } from "./feed.js";
import { digestOf } from "./later.js";
import type { Place } from "./problems.js";
import { readSteps } from "./processors.js";
import { read, readOptions, unclaimedKeys } from "./read.js";
import { inputOptions } from "./receiver-options.js";
import { readSchedule, type Schedule } from "./scheduling.js";
import type { Section } from "./section.js";
import type { Decoration, SourceSettings } from "./settings.js";

export const NO_DECORATION: Decoration = Object.freeze({
  tags: [],
  fields: share({}),
  index: undefined,
  pipeline: undefined,
  keepNull: false,
  addHostName: true,
});

export function isDisabled(section: Section): boolean {
  const enabled = section.find("enabled");
  return enabled !== undefined && read(enabled, z.boolean().optional()) === false;
}

/** Reads the common input options, laid over those of the enclosing receiver. */
export function readCommon(
  section: Section,
  outer: Decoration,
  schema = inputOptions(),
): { inputId?: string; decoration: Decoration } {
  const options = read(withFieldsAsMap(section), schema);
  if (options === undefined) return { decoration: outer };
  const fields: Fields = { ...outer.fields };
  const stream = options.data_stream;
  if (stream !== undefined) mergeFields(fields, { data_stream: stream, event: { dataset: stream.dataset } }, true);
  const streamIndex = stream && new FormatString(`${stream.type}-${stream.dataset}-${stream.namespace}`);
  if (options.fields !== undefined) {
    mergeFields(fields, options.fields_under_root ? options.fields : { fields: options.fields }, true);
  }
  for (const key of ["@timestamp", "@metadata"]) {
    if (fields[key] !== undefined) section.find("fields")?.error(`cannot set ${key}; use the add_fields processor`);
  }
  const agent = { type: "-", version: "-", name: "-", id: "-", ephemeral_id: "-" };
  const fault = options.index?.explain(new LogEvent({ agent }, Timestamp.now()));
  if (fault !== undefined) section.find("index")?.error(`may use only agent.* and the date here, but ${fault}`);
  const { disable_host } = options.publisher_pipeline;
  const decoration = {
    tags: [...outer.tags, ...options.tags],
    fields: share(fields),
    index: options.index ?? streamIndex ?? outer.index,
    pipeline: options.pipeline ?? outer.pipeline,
    keepNull: options.keep_null ?? outer.keepNull,
    addHostName: disable_host === undefined ? outer.addHostName : !disable_host,
  };
  return { inputId: options.id, decoration };
}

/** Filebeat does not refuse a dash before each of the `fields`, so such files exist. */
function withFieldsAsMap(section: Section): Section {
  const fields = section.find("fields");
  if (fields?.source.kind !== "list" || section.scope.dialect === "collector") return section;
  const { items, place } = fields.source;
  if (!items.every((item) => item.kind === "map")) return section;
  if (items.length > 0) fields.warn("is a list, and is read as a map; remove the dashes");
  const map = section.child("fields", { kind: "map", place, entries: items.flatMap(({ entries }) => entries) });
  return section.split(["fields"])[1].withDefault("fields", map);
}

/** What an input inherits from its receiver. */
interface Outer {
  readonly configDirectory: string;
  readonly id: string;
  readonly definition: ReceiverDefinition;
  readonly decoration: Decoration;
  readonly schedule: Schedule;
}

/** An item of a list of inputs, or a fileset of a module. */
export interface ListedInput {
  readonly section: Section;
  readonly preset?: { readonly name: string; readonly fields: Fields; readonly processors: Section };
  /** The feed's name for whatever may withdraw it later. */
  readonly owner?: string | undefined;
}

/** Reads the inputs of one receiver, leaving out the disabled ones. */
export class InputReader {
  readonly #outer: Outer;
  readonly #catalog: Catalog;
  /** Making a schema costs far more than using it. */
  readonly #common = inputOptions();

  constructor(outer: Outer, catalog: Catalog) {
    this.#outer = outer;
    this.#catalog = catalog;
  }

  /** For the start. One without an id is named by its place in the list. */
  async read(list: readonly ListedInput[]): Promise<SourceSettings[]> {
    const inputs = await this.#readAll(list, (_item, index) => `${index}`);
    return inputs.map(([item, input]) =>
      item.owner === undefined ? input : { ...input, offer: { owner: item.owner, fingerprint: fingerprintOf(item) } },
    );
  }

  /** For a feed. One without an id is named by its settings. */
  async readLater(list: readonly ListedInput[]): Promise<OfferedInput[]> {
    const inputs = await this.#readAll(list, (item) => fingerprintOf(item).slice(0, 12), true);
    return inputs.map(([item, settings]) => ({ settings, fingerprint: fingerprintOf(item) }));
  }

  async #readAll(
    list: readonly ListedInput[],
    markOf: (item: ListedInput, index: number) => string,
    marksPresets = false,
  ): Promise<[ListedInput, SourceSettings][]> {
    const inputs: [ListedInput, SourceSettings][] = [];
    const taken = new Map<string, Section>();
    for (const [index, item] of list.entries()) {
      const { section, preset } = item;
      const input = isDisabled(section) ? undefined : await readInput(item, this.#outer, this.#catalog, this.#common);
      if (input === undefined) continue;
      const { inputId, definition } = input;
      const clash = this.#outer.definition.inputTypes?.clash;
      for (const [, earlier] of clash === undefined ? [] : inputs) {
        const reason = clash?.(earlier, input);
        if (reason !== undefined) section.error(reason);
      }
      const other = inputId === undefined ? undefined : taken.get(inputId);
      if (other !== undefined) {
        section.find("id")?.error(`${other.name}${whereOf(other.place)} has this id too; each input needs its own`);
      }
      let name = inputId ?? preset?.name ?? `${definition.type}.${markOf(item, index)}`;
      if (inputId === undefined && (taken.has(name) || (preset && marksPresets))) name += `.${markOf(item, index)}`;
      taken.set(name, section);
      inputs.push([item, { ...input, id: `${this.#outer.id}/${name}` }]);
    }
    return inputs;
  }
}

function fingerprintOf({ section, preset }: ListedInput): string {
  return digestOf(section, preset?.name);
}

function whereOf({ file, line }: Place): string {
  return line === undefined ? "" : ` (${file}:${line})`;
}

async function readInput(
  { section, preset }: ListedInput,
  outer: Outer,
  catalog: Catalog,
  commonSchema: ReturnType<typeof inputOptions>,
): Promise<Omit<SourceSettings, "id"> | undefined> {
  const { inputTypes } = outer.definition;
  const typeKey = inputTypes?.key ?? "type";
  const [lifted, rest] = section.split([typeKey, "input_type", "processors", "scheduling"]);
  const inputProcessors = await readSteps(lifted.find("processors"), catalog);
  if (section.broken) return undefined;
  lifted.find("input_type")?.warn('is obsolete; write "type"');
  const typeSection = lifted.find(typeKey) ?? lifted.find("input_type") ?? section.child(typeKey);
  // As in Filebeat, an input without a type is a `log` input.
  const type = read(typeSection, inputTypes === undefined ? z.string().default("log") : z.string());
  if (type === undefined || typeSection.broken) return undefined;
  const definition =
    inputTypes === undefined
      ? await findDefinition(catalog, "receiver", type, typeSection)
      : await findIn(
          loadersOf(inputTypes, catalog),
          typeKey === "module" ? "module" : inputTypes.ofAnalyzer ? "protocol" : "input",
          type,
          typeSection,
        );
  if (definition === undefined) return undefined;
  if (definition.inputsAt !== undefined) typeSection.error(`${type} holds inputs, and cannot be one`);
  else if (definition.beat !== undefined) typeSection.error(`${type} is a whole Beat, and cannot be an input`);
  const keys = unclaimedKeys(commonSchema, definition.schema);
  const [common, own] = rest.split(keys);
  // As in Filebeat, whose modules parse in Elasticsearch, the user's processors see the module's name and the raw line.
  const inherited =
    preset && inputProcessors.length > 0 ? withFields(outer.decoration, preset.fields) : outer.decoration;
  const { inputId, decoration } = readCommon(common, inherited, commonSchema);
  const scheduling = lifted.find("scheduling");
  const { policies } = scheduling === undefined ? outer.schedule : readSchedule(scheduling, outer.schedule);
  const siblings = [...keys, typeKey, "processors", "scheduling"];
  const options = await readOptions(own, definition, siblings, outer.configDirectory);
  const parsing = preset?.processors.within({ ...section.scope, effective: undefined });
  inputProcessors.push(...(await readSteps(parsing, catalog)));
  return { definition, options, inputId, decoration, policies, inputProcessors, inputs: [] };
}

function loadersOf(
  { loaders, ofAnalyzer }: NonNullable<ReceiverDefinition["inputTypes"]>,
  catalog: Catalog,
): Map<string, () => Promise<ReceiverDefinition>> {
  const all = new Map(Object.entries(loaders));
  if (ofAnalyzer === undefined) return all;
  for (const [type, load] of catalog.analyzer) {
    all.set(type, () => load().then(ofAnalyzer));
  }
  return all;
}

function withFields(decoration: Decoration, added: Fields): Decoration {
  const fields: Fields = { ...decoration.fields };
  mergeFields(fields, share(added), true);
  return { ...decoration, fields: share(fields) };
}
