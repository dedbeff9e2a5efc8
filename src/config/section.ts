import type { OptionPath } from "../component/definition.js";
import { describeError } from "../component/errors.js";
import type { Keystores } from "./keystore/lookup.js";
import { type Entry, isNull, MAX_CONFIG_DEPTH, mergeNodes, type Node, splitEntry, withIndexedItems } from "./node.js";
import type { Origins } from "./origins.js";
import { type Place, type Problems, UNKNOWN_IGNORED } from "./problems.js";
import { type Budget, type Dialect, type Environment, expandVariables, UnsetError } from "./variables.js";
import { parseYaml } from "./yaml.js";

/** The rules that hold in one part of a config. */
export interface Scope {
  readonly problems: Problems;
  readonly dialect: Dialect;
  readonly env: Environment;
  readonly keystores: Keystores;
  readonly budget: Budget;
  setting(name: string): Node | undefined;
  /** Told of what is read, where the config is to be shown. */
  readonly effective?: Observer | undefined;
  /** No exporter is going to run, so their options are not read, and their secrets not needed. */
  readonly sendsNothing?: boolean;
  /** The other receivers are passed over, as in this one's thread. */
  readonly onlyReceiver?: string;
  /** Told what each set of checked options was made from, so that a reload can compare them. */
  readonly origins?: Origins;
}

export interface Observer {
  /** `sectionAt` gives the place where a part of `value` was written. */
  note(section: Section, value: unknown, sectionAt: (below: OptionPath) => Section): void;
  set(path: OptionPath, value: unknown): void;
  unknown(name: string): void;
}

interface Position {
  /** The dotted name from the top of the config. */
  readonly name: string;
  readonly path: OptionPath;
  /** Something above it is a secret. */
  readonly secret?: boolean;
}

const TOP: Position = Object.freeze({ name: "", path: [] });

/** Where to cut a key that may be dotted, or -1 to keep it whole. `earlier` holds the keys before it in the map. */
export type KeyCutter = (entry: Entry, earlier: ReadonlyMap<string, { readonly value: Node }>) => number;

const atFirstDot: KeyCutter = ({ key }) => key.indexOf(".");

/** For maps whose keys are data. Only the rest of a longer key, as from an override, reaches into an earlier value. */
export const wholeKeys: KeyCutter = ({ key, remainder }, earlier) => {
  if (!remainder || earlier.has(key)) return -1;
  for (let dot = key.lastIndexOf("."); dot > 0; dot = key.lastIndexOf(".", dot - 1)) {
    const value = earlier.get(key.slice(0, dot))?.value;
    if (value !== undefined && (value.kind !== "scalar" || isNull(value))) return dot;
  }
  return -1;
};

/** For maps of components. A name may hold dots (`filestream/web.example`), so its key is cut only with a reason. */
export const componentIds: KeyCutter = (entry, earlier) => {
  const { key, value, remainder } = entry;
  const known = wholeKeys(entry, earlier);
  if (known !== -1 || earlier.has(key)) return known;
  const dot = key.indexOf(".");
  const dotInName = key.slice(0, dot).includes("/");
  return dotInName && !remainder && (value.kind === "map" || isNull(value)) ? -1 : dot;
};

/** One setting with all that is below it. It resolves variables when asked for content, and reports problems in place. */
export class Section {
  /** As written, before variables are replaced. */
  readonly source: Node;
  readonly name: string;
  readonly path: OptionPath;
  readonly place: Place;
  readonly scope: Scope;
  readonly #position: Position;
  #node: Node | undefined;
  #broken = false;
  #found: ReadonlyMap<string, Section> | undefined;

  constructor(source: Node, place: Place, scope: Scope, position = TOP) {
    this.source = source;
    this.name = position.name;
    this.path = position.path;
    this.place = place;
    this.scope = scope;
    this.#position = position;
  }

  /** With variables replaced. Null, if that failed. */
  get node(): Node {
    this.#node ??= this.#resolve();
    return this.#node;
  }

  /** An error was reported for this very setting, so a further one would only be its echo. */
  get broken(): boolean {
    return this.#broken;
  }

  get secret(): boolean {
    const { node } = this;
    return this.#position.secret === true || (node.kind === "scalar" && node.secret === true);
  }

  error(message: string): void {
    this.#broken = true;
    this.scope.problems.add({ ...this.place, severity: "error", setting: this.name, message });
  }

  warn(message: string): void {
    this.scope.problems.add({ ...this.place, severity: "warning", setting: this.name, message });
  }

  /** Unknown keys are errors in the Collector form, and warnings in a Beats body, since Filebeat ignores them. */
  unknown(suggestion: string): void {
    this.scope.effective?.unknown(this.path.join("."));
    const advice = this.name.endsWith("…") ? '; write "key: value", with a space after the colon' : suggestion;
    if (this.scope.dialect === "collector") this.error(`unknown setting${advice}`);
    else this.warn(UNKNOWN_IGNORED + advice);
  }

  within(scope: Scope): Section {
    return new Section(this.source, this.place, scope, this.#position);
  }

  /** The node, with text from a variable or an override read as the list or map that it may spell. */
  structured(): Node {
    const { node } = this;
    if (node.kind !== "scalar" || !node.untyped || !/^\s*([[{]|- )|: .*\n/.test(node.text ?? "")) return node;
    try {
      return parseYaml(node.text ?? "", { place: () => node.place, final: true }) ?? node;
    } catch {
      return node;
    }
  }

  /** The settings below a map. Null counts as an empty map, and anything else is reported. */
  children(cut: KeyCutter = atFirstDot): Map<string, Section> {
    const found = new Map<string, { place: Place; value: Node; name?: string; own: Entry[] | undefined }>();
    for (const entry of this.#entries()) {
      const [key, value] = splitEntry(entry, cut(entry, found));
      const earlier = found.get(key);
      if (earlier?.value.kind === "map" && value.kind === "map") {
        // Appending in place keeps thousands of dotted keys with one prefix linear.
        earlier.name = undefined;
        earlier.own ??= [...earlier.value.entries];
        for (const item of value.entries) earlier.own.push(item);
        earlier.value = { ...earlier.value, entries: earlier.own };
      } else {
        const merged = mergeNodes(earlier?.value, value, this.scope.dialect === "beats");
        found.set(key, { place: entry.place, name: entry.name, value: merged, own: undefined });
      }
    }
    return new Map([...found].map(([key, { place, value, name }]) => [key, this.child(key, value, place, name)]));
  }

  /** A section below this one that holds `node`, whatever was written there. Without a node, it is empty. */
  child(key: string | number, node?: Node, place = node?.place ?? this.place, written?: string): Section {
    // `{password:secret}` is one key to YAML.
    const shown = String(key).replace(/([:=]).+/s, "$1…");
    const name = written ?? (this.name === "" ? shown : `${this.name}.${shown}`);
    const position = { name, path: [...this.path, key], secret: this.secret };
    return new Section(node ?? { kind: "scalar", place, value: null }, place, this.scope, position);
  }

  /** The items of a list. Null counts as an empty list, and a single value as a list of one. */
  items(): Section[] {
    const node = this.structured();
    if (isNull(node)) return [];
    let items: readonly Node[] = [node];
    if (node.kind === "list") {
      items = node.items;
    } else if (node.kind === "map" && node.entries.length > 0) {
      items = withIndexedItems({ kind: "list", place: node.place, items: [] }, node, true)?.items ?? items;
    } else if (node.kind === "scalar" && node.untyped) {
      items = (node.text ?? "").split(",").map((part) => ({ ...node, text: part.trim(), value: part.trim() }));
    }
    return items.map((item, index) => this.child(index, item));
  }

  /** The setting at a dotted name below this one, without a word about anything on the way. */
  find(name: string): Section | undefined {
    let section: Section | undefined = this;
    for (const key of name.split(".")) section = section === undefined ? undefined : section.#at(key);
    return section;
  }

  /** Two views of this map: the settings under `keys`, and the rest. */
  split(keys: readonly string[]): [taken: Section, rest: Section] {
    const entries = this.#entries();
    const taken = ({ key }: Entry): boolean => keys.includes(key.split(".", 1)[0] ?? "");
    return [this.#holding(entries.filter(taken)), this.#holding(entries.filter((entry) => !taken(entry)))];
  }

  /** This map with one more setting, which its own settings override. */
  withDefault(key: string, { source, place, name }: Section): Section {
    return this.#holding([{ key, place, name, value: source }, ...this.#entries()]);
  }

  #at(key: string): Section | undefined {
    const { kind } = this.source;
    if (kind === "scalar") return undefined;
    this.#found ??= kind === "map" ? this.children() : new Map(this.items().map((item, index) => [`${index}`, item]));
    return this.#found.get(key);
  }

  #entries(): readonly Entry[] {
    const node = this.structured();
    if (node.kind === "map") return node.entries;
    if (!isNull(node)) this.error(`expected a map of settings, not ${node.kind === "list" ? "a list" : "a value"}`);
    return [];
  }

  #holding(entries: readonly Entry[]): Section {
    const position = { ...this.#position, secret: this.secret };
    return new Section({ kind: "map", place: this.place, entries }, this.place, this.scope, position);
  }

  #resolve(): Node {
    const { source, scope } = this;
    try {
      if (this.path.length > MAX_CONFIG_DEPTH) throw new Error(`nested more than ${MAX_CONFIG_DEPTH} levels deep`);
      if (source.kind !== "scalar") return source;
      if (source.fault !== undefined) throw new Error(source.fault);
      const hide = scope.problems.hide.bind(scope.problems);
      return expandVariables(source, { ...scope, hide, warn: (text) => this.warn(text) });
    } catch (error) {
      this.#broken = true;
      const problem = { ...this.place, severity: "error" as const, setting: this.name, message: describeError(error) };
      scope.problems.add(error instanceof UnsetError ? { ...problem, unset: error.variable } : problem);
      // Reading on could take without end.
      if (scope.budget.spent || this.path.length > MAX_CONFIG_DEPTH) scope.problems.conclude();
      return { kind: "scalar", place: source.place, value: null };
    }
  }
}
