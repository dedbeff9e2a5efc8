import type { Catalog } from "../component/catalog.js";
import type { Paths } from "../component/paths.js";
import type { ReceiverDefinition } from "../component/receiver.js";
import { type Expander, ExternalFiles } from "./external-files.js";
import type { ListedInput } from "./inputs.js";
import { readModules } from "./modules.js";
import { Section } from "./section.js";
import { suggest } from "./suggest.js";

export interface InputList {
  readonly inputs: ListedInput[];
  /** The external files with `reload.enabled`. */
  readonly reloaded: ExternalFiles[];
}

/** Finds the inputs below a Beat's own section, such as `filebeat`. */
export async function readInputLists(
  beat: Section,
  definition: ReceiverDefinition,
  paths: Paths,
  catalog: Catalog,
): Promise<InputList> {
  const [, inputsKey = ""] = definition.inputsAt?.split(".") ?? [];
  const beside = definition.inputTypes?.beside ?? [];
  const lists = new Map<string, Expander>([[inputsKey, definition.inputTypes?.ofAnalyzer ? asInputsByType : asInputs]]);
  if (definition.inputTypes === undefined) {
    lists.set("prospectors", asInputs).set("modules", (items) => readModules(items, catalog));
  }
  const listed = await listInputs(beat, lists, paths);
  for (const [key, section] of beat.children()) if (beside.includes(key)) listed.inputs.push(inputOfType(key, section));
  return listed;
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
    return children.map(([type, { source, place, path, secret }], index) => {
      // The config is shown with the list that the map stands for.
      const shown = items.length === 1 ? [...section.path.slice(0, -1), index] : path;
      return inputOfType(
        type,
        new Section(source, place, section.scope, { name: `${name}.${type}`, path: shown, secret }),
      );
    });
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
