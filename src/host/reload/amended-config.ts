import { z } from "zod";
import { rootSection } from "../../config/check.js";
import { LoadedConfig } from "../../config/load.js";
import { type Entry, type Node, nodeFromPlain } from "../../config/node.js";
import { read } from "../../config/read.js";
import { componentIds, type Section } from "../../config/section.js";
import { suggest } from "../../config/suggest.js";

interface Addition {
  readonly options: Node;
  readonly pipelines: readonly string[];
}

/** A config, with the receivers that a program has added to it and taken from it since. */
export class AmendedConfig {
  readonly #base: LoadedConfig;
  /** A receiver that was taken away has no addition. */
  readonly #changes: ReadonlyMap<string, Addition | undefined>;

  constructor(base: LoadedConfig, changes: ReadonlyMap<string, Addition | undefined> = new Map()) {
    this.#base = base;
    this.#changes = changes;
  }

  /** Without `pipelines`, it joins the only one that there is. */
  with(id: string, options: Node, pipelines: readonly string[] | undefined): AmendedConfig {
    const known = [...pipelinesOf(this.#root()).keys()];
    const chosen = pipelines ?? (known.length === 1 ? known : []);
    if (chosen.length === 0) throw new RangeError(`name the pipelines of ${id}; there are: ${known.join(", ")}`);
    for (const name of chosen) {
      if (!known.includes(name)) throw new RangeError(`there is no pipeline "${name}"${suggest(name, known)}`);
    }
    return new AmendedConfig(this.#base, new Map(this.#changes).set(id, { options, pipelines: chosen }));
  }

  without(id: string): AmendedConfig {
    const changes = new Map(this.#changes).set(id, undefined);
    if (!rootSection(this.#base, process.env).find("receivers")?.children(componentIds).has(id)) changes.delete(id);
    return new AmendedConfig(this.#base, changes);
  }

  /** As if it had been written so. A pipeline that has lost all its receivers is left out. */
  written(): LoadedConfig {
    const root = this.#root();
    const top = root.children();
    const added = [...this.#changes].flatMap(([id, addition]) => (addition ? [{ id, ...addition }] : []));
    const receivers = [
      ...entriesOf(top.get("receivers")?.children(componentIds)).filter(({ key }) => !this.#changes.has(key)),
      ...added.map(({ id, options }) => entry(id, options)),
    ];
    const pipelines = [...pipelinesOf(root)].flatMap(([name, pipeline]) => {
      const lists = pipeline.children();
      const staying = lists
        .get("receivers")
        ?.items()
        .filter((item) => !this.#changes.has(read(item, z.string()) ?? ""));
      const items = [
        ...(staying ?? []).map(({ node }) => node),
        ...added
          .filter((one) => one.pipelines.includes(name))
          .map(({ id }) => nodeFromPlain(id, { place: {}, final: true })),
      ];
      return items.length === 0
        ? []
        : entry(name, mapOf(entriesOf(lists, { receivers: { kind: "list", place: {}, items } })));
    });
    const service = mapOf(entriesOf(top.get("service")?.children(), { pipelines: mapOf(pipelines) }));
    const entries = entriesOf(top, { receivers: mapOf(receivers), service });
    return new LoadedConfig({ ...this.#base.root, entries }, [], this.#base.logs);
  }

  #root(): Section {
    const root = rootSection(this.#base, process.env);
    if (root.scope.dialect === "collector") return root;
    throw new TypeError(
      "a Beats config is one receiver; to add others, write it with receivers, exporters and service",
    );
  }
}

function pipelinesOf(root: Section): Map<string, Section> {
  return root.children().get("service")?.children().get("pipelines")?.children(componentIds) ?? new Map();
}

function entriesOf(sections: Map<string, Section> | undefined, replaced: Record<string, Node> = {}): Entry[] {
  return [...(sections ?? [])].map(([key, { place, source }]) => {
    return { key, place, value: Object.hasOwn(replaced, key) ? (replaced[key] as Node) : source };
  });
}

function entry(key: string, value: Node): Entry {
  return { key, place: value.place, value };
}

function mapOf(entries: readonly Entry[]): Node {
  return { kind: "map", place: {}, entries };
}
