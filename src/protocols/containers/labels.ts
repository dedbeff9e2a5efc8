import { type Fields, getOwn, isFields, setOwn } from "../../component/value.js";

export type Labels = Readonly<Record<string, string>>;

/** Dots past this many stay in the last key, so that a label cannot nest without limit. */
const MAX_LEVELS = 20;

/**
 * Labels or annotations as fields, or `undefined` if none is kept. With `dedot`, dots become underscores. Without, they
 * nest, and a label that is also the start of another (`app` beside `app.tier`) moves to `value` below its name.
 */
export function labelFields(
  labels: Labels | undefined,
  dedot: boolean,
  keep: (name: string) => boolean = () => true,
): Fields | undefined {
  let fields: Fields | undefined;
  for (const [name, value] of Object.entries(labels ?? {})) {
    if (!keep(name)) continue;
    fields ??= {};
    if (dedot) setOwn(fields, name.replaceAll(".", "_"), value);
    else nest(fields, name, value);
  }
  return fields;
}

function nest(fields: Fields, name: string, value: string): void {
  const keys = name.split(".");
  let last = keys.splice(Math.min(keys.length - 1, MAX_LEVELS)).join(".");
  let node = fields;
  for (const key of keys) {
    const present = getOwn(node, key);
    const child: Fields = isFields(present) ? present : present === undefined ? {} : { value: present };
    setOwn(node, key, child);
    node = child;
  }
  for (let present = getOwn(node, last); isFields(present); present = getOwn(node, last)) {
    node = present;
    last = "value";
  }
  setOwn(node, last, value);
}

/** The object without its keys that hold `undefined`. */
export function defined<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}
