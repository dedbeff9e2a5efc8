import type { Catalog, ComponentDefinition, ComponentKind } from "../../component/catalog.js";
import { rootSection } from "../check.js";
import { withComponentModules } from "../own-components.js";
import type { Environment } from "../variables.js";
import { type OptionRow, optionRows } from "./option-rows.js";

export interface ComponentSummary {
  readonly kind: ComponentKind | "module";
  readonly type: string;
  /** Other types that name the same component. */
  readonly aliases: readonly string[];
  readonly summary: string;
  /** Its own, without those that the host adds to every component of its kind. */
  readonly options: readonly OptionRow[];
}

/** A line about each component, by kind and type. */
export type Summaries = Readonly<Partial<Record<ComponentKind, Readonly<Record<string, string>>>>>;

/** The catalog with what a config loads under `components`. The rest of the config is not checked. */
export async function catalogOf(config: object, catalog: Catalog, env: Environment): Promise<Catalog> {
  const root = rootSection(config, env);
  const extended = await withComponentModules(catalog, root);
  root.scope.problems.conclude();
  return extended;
}

/** Loads every component of a kind, and gives each with all the types that name it. */
export async function loadAll<Definition>(
  loaders: Iterable<[string, () => Promise<Definition>]>,
): Promise<Map<Definition, string[]>> {
  const types = new Map<Definition, string[]>();
  for (const [type, load] of loaders) {
    const definition = await load();
    types.set(definition, [...(types.get(definition) ?? []), type]);
  }
  return types;
}

/** A component that `summaries` does not know is described by its schema's `describe`. */
export async function listComponents(catalog: Catalog, summaries: Summaries): Promise<ComponentSummary[]> {
  const list: ComponentSummary[] = [];
  for (const kind of ["receiver", "processor", "exporter", "analyzer"] as const) {
    const ofKind = [...(await loadAll<ComponentDefinition>(catalog[kind]))].map(([definition, types]) => {
      const type = types.includes(definition.type) ? definition.type : (types[0] as string);
      const line = types.map((name) => summaries[kind]?.[name]).find((text) => typeof text === "string");
      const plain = kind === "analyzer" ? `Decodes ${type} under packetbeat.protocols` : "";
      const summary = line ?? definition.schema.description ?? plain;
      const aliases = types.filter((name) => name !== type);
      return { kind, type, aliases, summary, options: optionRows(definition.schema) };
    });
    list.push(...ofKind.sort((left, right) => (left.type < right.type ? -1 : 1)));
  }
  for (const [{ filesets }, [type = "", ...aliases]] of await loadAll(catalog.module)) {
    const summary = `Reads and parses the filesets ${Object.keys(filesets).join(", ")}`;
    list.push({ kind: "module", type, aliases, summary, options: [] });
  }
  return list;
}
