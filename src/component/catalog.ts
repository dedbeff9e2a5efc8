import type { AnalyzerDefinition } from "./analyzer.js";
import type { ExporterDefinition } from "./exporter.js";
import type { ModuleDefinition } from "./module.js";
import type { ProcessorDefinition } from "./processor.js";
import type { ProviderDefinition } from "./provider.js";
import type { ReceiverDefinition } from "./receiver.js";

export type ComponentDefinition = ReceiverDefinition | ProcessorDefinition | ExporterDefinition | AnalyzerDefinition;
export type ComponentKind = ComponentDefinition["kind"];
export type DefinitionOf<Kind extends ComponentKind> = Extract<ComponentDefinition, { kind: Kind }>;

/** The components that a config may use, by type. Each is loaded when a config first names it. */
export type Catalog = {
  readonly [Kind in ComponentKind]: ReadonlyMap<string, () => Promise<DefinitionOf<Kind>>>;
} & {
  readonly module: ReadonlyMap<string, () => Promise<ModuleDefinition>>;
  readonly provider: ReadonlyMap<string, () => Promise<ProviderDefinition>>;
  /** What a program has added: definitions, which are in the maps, and paths of modules, which are not loaded yet. */
  readonly own: readonly (ComponentDefinition | string)[];
};

export function isComponent(value: unknown): value is ComponentDefinition {
  const { kind, create } = (value ?? {}) as Partial<ComponentDefinition>;
  return ["receiver", "processor", "exporter", "analyzer"].includes(kind ?? "") && typeof create === "function";
}

/** A catalog in which these components replace any of the same type. */
export function withComponents(catalog: Catalog, components: readonly ComponentDefinition[]): Catalog {
  const added = <Kind extends ComponentKind>(kind: Kind): Map<string, () => Promise<DefinitionOf<Kind>>> => {
    const loaders = new Map(catalog[kind] as ReadonlyMap<string, () => Promise<DefinitionOf<Kind>>>);
    const seen = new Set<string>();
    for (const component of components.filter((one) => one.kind === kind)) {
      const { type } = component;
      if (!/^\w+$/.test(type)) throw new TypeError(`the type "${type}" may hold only letters, digits and underscores`);
      if (seen.has(type)) throw new TypeError(`two of the components are the ${kind} "${type}"`);
      seen.add(type);
      loaders.set(type, async () => component as DefinitionOf<Kind>);
    }
    return loaders;
  };
  return {
    ...catalog,
    receiver: added("receiver"),
    processor: added("processor"),
    exporter: added("exporter"),
    analyzer: added("analyzer"),
  };
}
