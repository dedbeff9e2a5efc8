import { describeError } from "../../component/errors.js";
import type { Target } from "../../component/provider.js";
import { type Entry, type MapNode, type Node, nodeFromPlain } from "../node.js";
import type { Place } from "../problems.js";

const MAX_CHARACTERS = 32 * 1024;
const MAX_HINTS = 200;
const MAX_SETS = 8;

export interface Hint {
  readonly text: string;
  /** Its whole name stands for the file in messages. */
  readonly place: Place;
}

/** By the name after the slash, without the number of its set. */
export type Hints = ReadonlyMap<string, Hint>;

export class HintError extends Error {
  readonly place: Place;

  constructor(place: Place, message: string) {
    super(message);
    this.place = place;
  }
}

/** The hints that apply to a target. Those addressed to a container override those for all, in each layer. */
export function hintsFor({ hints: layers = [], container }: Target, prefix: string): Map<string, Hint> {
  const hints = new Map<string, Hint>();
  const starts = [`${prefix}/`, ...(container ? [`${prefix}.${container}/`] : [])];
  for (const layer of layers) {
    for (const start of starts) {
      for (const [name, text] of Object.entries(layer)) {
        if (name.startsWith(start)) hints.set(name.slice(start.length), { text, place: { file: name.slice(0, 320) } });
      }
    }
  }
  return hints;
}

/** The hints without a number, if there are any, and then each numbered set. */
export function setsOf(hints: Hints): Hints[] {
  const sets = new Map<number, Map<string, Hint>>();
  let characters = 0;
  for (const [name, hint] of hints) {
    characters += name.length + hint.text.length;
    if (characters > MAX_CHARACTERS || hints.size > MAX_HINTS)
      throw new HintError(hint.place, `a container may have ${MAX_HINTS} hints of ${MAX_CHARACTERS} characters in all`);
    const [, number = -1, key = name] = /^(\d+)\.(.+)$/s.exec(name) ?? [];
    sets.set(+number, (sets.get(+number) ?? new Map<string, Hint>()).set(key, hint));
    limitSets(sets.size, hint);
  }
  return [...sets].sort(([a], [b]) => a - b).map(([, set]) => set);
}

function limitSets(count: number, { place }: Hint): void {
  if (count > MAX_SETS) throw new HintError(place, `a container may have ${MAX_SETS} sets of hints at most`);
}

export function truthOf({ text, place }: Hint): boolean {
  if (!/^(true|false|t|f|1|0)$/i.test(text.trim())) throw new HintError(place, 'must be "true" or "false"');
  return /^[t1]/i.test(text.trim());
}

/** The configs in the hint `raw`: a JSON object, or a list of them. */
export function rawConfigs(hint: Hint): MapNode[] {
  const node = jsonOf(hint);
  const items = node.kind === "list" ? node.items : [node];
  limitSets(items.length, hint);
  if (!items.every((item) => item.kind === "map")) throw new HintError(hint.place, "must be a list of JSON objects");
  return [...items];
}

function jsonOf({ text, place }: Hint): Node {
  try {
    return nodeFromPlain(JSON.parse(text), { place });
  } catch (error) {
    throw new HintError(place, error instanceof SyntaxError ? "is not valid JSON" : describeError(error));
  }
}

export function textNode(text: string, place: Place): Node {
  return { kind: "scalar", place, text, value: text };
}

/** A set of hints as a config. The values of `lists` are cut at commas. */
export function configOf(set: Hints, lists: readonly string[]): MapNode {
  const entries: Entry[] = [];
  const processors = new Map<string, Entry[]>();
  const items = new Map<string, Node[]>();
  const byName = [...set].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  for (const [name, hint] of byName) {
    const { text, place } = hint;
    const [, number, key] = /^processors\.(?:(\d+)\.)?(.+)$/s.exec(name) ?? [];
    const [, list = name] = /^(\w+)\.\d+$/.exec(name) ?? [];
    if (key !== undefined) {
      const value = key.includes(".") ? textNode(text, place) : jsonOf({ text: text || "{}", place });
      const item = number ?? key.split(".", 1)[0] ?? "";
      processors.set(item, [...(processors.get(item) ?? []), { key, place, value }]);
    } else if (lists.includes(list)) {
      const parts = list === name ? text.split(",").map((part) => part.trim()) : [text];
      const nodes = parts.filter((part) => part !== "").map((part) => textNode(part, place));
      items.set(list, [...(items.get(list) ?? []), ...nodes]);
    } else {
      entries.push({ key: name, place, value: name === "processors" ? jsonOf(hint) : textNode(text, place) });
    }
  }
  const steps = [...processors.values()].map(
    (own): Node => ({ kind: "map", place: own[0]?.place ?? {}, entries: own }),
  );
  for (const [key, nodes] of items.set("processors", steps)) {
    const place = nodes[0]?.place;
    if (place !== undefined) entries.push({ key, place, value: { kind: "list", place, items: nodes } });
  }
  return { kind: "map", place: entries[0]?.place ?? {}, entries };
}
