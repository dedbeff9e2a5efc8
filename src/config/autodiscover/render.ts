import { describeError } from "../../component/errors.js";
import { FieldPath } from "../../component/field-path.js";
import type { Fields, Value } from "../../component/value.js";
import { MAX_CONFIG_DEPTH, type Node, nodeFromPlain } from "../node.js";
import type { Place } from "../problems.js";
import type { Scope, Section } from "../section.js";
import { expandVariables, type ForeignVariables, UnsetError } from "../variables.js";

/** The keys of options that name files. */
const PATH_KEY =
  /(^|\.)(paths?|ids|include|exclude|directory|files?|file\.id|certificate\w*|(ssl|tls)\.key|\w+_(file|path|dir))$/;
/** Below these, keys are the names of fields. */
const FIELD_MAP = /(^|\.)(fields|labels|params|when|if)\./;
const UNSAFE_IN_PATH = /^\.{0,2}$|[/\\*?[\]{}\0]/;
const SECRET = /^kubernetes\.([^.]+)\.([^.]+)\.(.+)$/;
const MAX_HINT_DATA = 32 * 1024;

export interface SecretName {
  readonly namespace: string;
  readonly name: string;
  readonly key: string;
}

/** Where `${data.*}` and `${kubernetes.*}` come from. Both give nothing for what is not set. */
export interface Values {
  data(name: string): Value | undefined;
  /** Throws if the secret is refused, and `NotYet` while it is being fetched. */
  secret(name: SecretName): string | undefined;
}

/** A config cannot be made now, and nothing is wrong with it. */
export class NotYet extends Error {}

/** A variable that the target does not have. */
export class Missing extends Error {
  readonly variable: string;
  readonly place: Place;

  constructor(variable: string, place: Place) {
    super(`\${${variable}} is not set`);
    this.variable = variable;
    this.place = place;
  }
}

export function dataOf(view: Fields): Values["data"] {
  return (name) => new FieldPath(name).read(view);
}

/** Replaces every variable in the configs of one target, so that nothing in the result is ever expanded again. */
export class Renderer {
  /** The settings that hold a discovered value. */
  readonly dependent = new Set<string>();
  readonly #values: Values;
  readonly #scope: Scope;
  #hintData = 0;

  /** Problems go to `scope`. */
  constructor(values: Values, scope: Scope) {
    this.#values = values;
    this.#scope = scope;
  }

  /** For what the operator wrote. Throws `Missing` or `NotYet`. */
  template({ source, name }: Section): Node {
    return this.#render(source, name, "", false, 0);
  }

  /** For what a container says. */
  hint(node: Node): Node {
    return this.#render(node, "", "", true, 0);
  }

  /** `keys` is the dotted name within the config, without the numbers of items. */
  #render(node: Node, setting: string, keys: string, hint: boolean, depth: number): Node {
    const below = (child: Node, key: string | number): Node => {
      const named = `${keys}.${key}`.replace(/\.\d+(?=\.|$)/g, "");
      return this.#render(child, setting === "" ? `${key}` : `${setting}.${key}`, named, hint, depth + 1);
    };
    if (node.kind === "list") return { ...node, items: node.items.map(below) };
    if (node.kind === "map")
      return { ...node, entries: node.entries.map((entry) => ({ ...entry, value: below(entry.value, entry.key) })) };
    const { problems } = this.#scope;
    const { place } = node;
    const report = (severity: "error" | "warning", message: string): void =>
      problems.add({ ...place, severity, setting, message });
    let result: Node;
    try {
      if (depth > MAX_CONFIG_DEPTH) throw new Error(`nested more than ${MAX_CONFIG_DEPTH} levels deep`);
      result = expandVariables(node, {
        ...this.#scope,
        dialect: hint ? "beats" : this.#scope.dialect,
        foreign: this.#variables(place, setting, keys, hint),
        hide: (secret, reference) => problems.hide(secret, reference),
        warn: (message) => report("warning", message),
      });
    } catch (error) {
      if (error instanceof NotYet) throw error;
      if (error instanceof UnsetError && isForeign(error.variable)) throw new Missing(error.variable, place);
      const unset = error instanceof UnsetError ? { unset: error.variable } : {};
      problems.add({ ...place, severity: "error", setting, message: describeError(error), ...unset });
      return { kind: "scalar", place, value: null };
    }
    return result.kind === "scalar" ? result : this.#render(result, setting, keys, hint, depth + 1);
  }

  #variables(place: Place, setting: string, keys: string, hint: boolean): ForeignVariables {
    return {
      only: hint,
      owns: isForeign,
      get: (name) => {
        if (keys === ".type" || /\.(input\.type|script\.source)$/.test(keys))
          throw new Error("a discovered value cannot choose a type or be part of a script; scripts take params");
        this.dependent.add(setting);
        const secret = !name.startsWith("data.");
        if (secret && hint && !/^\.(username|password)$/.test(keys))
          throw new Error("a hint can use a secret only as its username or password");
        const value = secret ? this.#values.secret(secretNamed(name)) : this.#values.data(name.slice("data.".length));
        if (value === undefined || value === null) return undefined;
        const text = typeof value === "object" ? undefined : String(value);
        if (PATH_KEY.test(keys) && !FIELD_MAP.test(keys) && !(secret && /\.(ssl|tls)\./.test(keys))) {
          if (text === undefined || UNSAFE_IN_PATH.test(text))
            throw new Error(`\${${name}} is not a plain name, so it cannot be part of a path`);
        }
        if (hint) this.#hintData += (text ?? JSON.stringify(value)).length;
        if (hint && this.#hintData > MAX_HINT_DATA)
          throw new Error(`the variables of hints may come to ${MAX_HINT_DATA} characters at most`);
        if (text === undefined) return nodeFromPlain(value, { place, final: true });
        return { kind: "scalar", place, text, value, final: true, secret };
      },
    };
  }
}

function isForeign(name: string): boolean {
  return name.startsWith("data.") || name.startsWith("kubernetes.");
}

function secretNamed(variable: string): SecretName {
  const [, namespace, name, key] = SECRET.exec(variable) ?? [];
  if (namespace === undefined || name === undefined || key === undefined)
    throw new Error("write a secret as ${kubernetes.NAMESPACE.SECRET.KEY}, and metadata as ${data.kubernetes.…}");
  return { namespace, name, key };
}

/** The plain value of a node, with the text of each scalar. Dotted keys stay whole. */
export function asWritten(node: Node): unknown {
  if (node.kind === "scalar") return typeof node.value === "bigint" ? node.text : node.value;
  if (node.kind === "list") return node.items.map(asWritten);
  return Object.fromEntries(node.entries.map(({ key, value }) => [key, asWritten(value)]));
}

/** Every key and text in a node, on lines of their own. */
export function textIn(node: Node): string {
  if (node.kind === "scalar") return node.text ?? String(node.value);
  if (node.kind === "list") return node.items.map(textIn).join("\n");
  return node.entries.map(({ key, value }) => `${key}\n${textIn(value)}`).join("\n");
}
