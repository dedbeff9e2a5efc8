import type { OptionPath } from "../component/definition.js";
import type { Node } from "./node.js";
import type { Place } from "./problems.js";
import { HIDDEN, hideCredentials, hidePathTokens, holdsSecret } from "./secrets.js";
import type { Observer, Section } from "./section.js";

type Tree = Map<string | number, Tree | Node>;

/** Notes the settings as they are read, so that what is shown is what took effect. It keeps no secret. */
export class EffectiveConfig implements Observer {
  /** The names of the settings that nothing knows. */
  readonly unknownNames = new Set<string>();
  readonly #root: Tree = new Map();

  note(section: Section, whole: unknown, sectionAt: (below: OptionPath) => Section): void {
    const visit = (value: unknown, below: OptionPath): void => {
      const path = [...section.path, ...below];
      const { secret, place } = sectionAt(below);
      if (secret) this.set(path, HIDDEN, place);
      else if (typeof value !== "object" || value === null) this.set(path, value, place);
      else if (Array.isArray(value) && value.length === 0) this.#put(path, { kind: "list", place, items: [] });
      else {
        this.#branch(path);
        for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
          visit(item, [...below, key]);
        }
      }
    };
    visit(whole, []);
  }

  unknown(name: string): void {
    this.unknownNames.add(name);
  }

  set(path: OptionPath, value: unknown, place: Place = {}): void {
    if (value === undefined) return;
    let shown = typeof value === "string" ? hidePathTokens(hideCredentials(value)) : value;
    if (value !== null && value !== "" && typeof value !== "boolean" && holdsSecret(path)) shown = HIDDEN;
    this.#put(path, { kind: "scalar", place, value: shown });
  }

  toNode(): Node {
    return nodeOf(this.#root);
  }

  #put(path: OptionPath, node: Node): void {
    this.#branch(path.slice(0, -1)).set(path.at(-1) ?? "", node);
  }

  #branch(path: OptionPath): Tree {
    let tree = this.#root;
    for (const key of path) {
      const child = tree.get(key);
      const next: Tree = child instanceof Map ? child : new Map();
      tree.set(key, next);
      tree = next;
    }
    return tree;
  }
}

/** Settings come in the order of their lines, and those that stand on none come last. */
function nodeOf(tree: Tree | Node): Node {
  if (!(tree instanceof Map)) return tree;
  const lineOf = ({ place }: Node): number => place.line ?? Number.MAX_SAFE_INTEGER;
  const children = [...tree]
    .map(([key, value]) => [key, nodeOf(value)] as const)
    .sort(([, a], [, b]) => lineOf(a) - lineOf(b));
  const place = children[0]?.[1].place ?? {};
  if (children.length > 0 && children.every(([key]) => typeof key === "number")) {
    return { kind: "list", place, items: children.sort(([a], [b]) => +a - +b).map(([, node]) => node) };
  }
  return { kind: "map", place, entries: children.map(([key, value]) => ({ key: String(key), place, value })) };
}
