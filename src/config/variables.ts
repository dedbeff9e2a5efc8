import { describeError } from "../component/errors.js";
import type { Node, ScalarNode } from "./node.js";
import { holdsSecret, isSecretName } from "./secrets.js";
import { readValueFile } from "./value-file.js";
import { typedScalar } from "./yaml.js";

/** `nested` is a Beats body inside a Collector file, where the Collector takes one layer of `$$` off first. */
export type Dialect = "collector" | "beats" | "nested";

export type Environment = Readonly<Record<string, string | undefined>>;

export interface VariableScope {
  readonly dialect: Dialect;
  readonly env: Environment;
  readonly keystores: { get(name: string): string | undefined; filebeatFile(): string | undefined };
  readonly budget: Budget;
  /** Another setting, by its dotted name. */
  setting(name: string): Node | undefined;
  warn(message: string): void;
  /** Told of each secret that is substituted. */
  hide(secret: string, reference: string): void;
  readonly foreign?: ForeignVariables;
}

/** Variables whose values come from outside the config, such as a container's labels. They stay what they are. */
export interface ForeignVariables {
  owns(name: string): boolean;
  /** Nothing if it is not set. Throws if it may not be used here. */
  get(name: string): Node | undefined;
  /** The text is foreign too, so it can read no other variable. */
  readonly only: boolean;
}

export class UnsetError extends Error {
  readonly variable: string;

  constructor(variable: string, message: string) {
    super(message);
    this.variable = variable;
  }
}

/** Settings can refer to settings, so a short config could otherwise expand without end. One serves a whole config. */
export class Budget {
  #values = 0;
  #characters = 0;

  get spent(): boolean {
    return this.#values > MAX_VALUES || this.#characters > MAX_CHARACTERS;
  }

  spend(values: number, characters: number): void {
    this.#values += values;
    this.#characters += characters;
    if (this.spent)
      throw new Error(`variables expand to more than ${MAX_VALUES} values or ${MAX_CHARACTERS} characters`);
  }
}

const MAX_VALUES = 100_000;
const MAX_CHARACTERS = 32_000_000;
const MAX_NESTING = 16;
const OTHER_PROVIDERS = /^(https?|s3|yaml|aes|secretsmanager|googlesecretmanager)$/;

/** Replaces the `${…}` references in a scalar. Throws if one cannot be resolved. */
export function expandVariables(node: ScalarNode, scope: VariableScope): Node {
  return new Expansion(scope).node(node);
}

class Expansion {
  readonly #scope: VariableScope;
  /** The settings being resolved, outermost first. */
  readonly #open: Node[] = [];
  #nesting = 0;
  #secret = false;
  /** How many foreign values have been substituted. */
  #foreign = 0;
  #foreignSecrets = 0;

  constructor(scope: VariableScope) {
    this.#scope = scope;
  }

  node(node: Node): Node {
    if (node.kind !== "scalar" || node.final || typeof node.value !== "string" || !node.value.includes("$"))
      return node;
    const source = this.#scope.dialect === "nested" ? node.value.replaceAll("$$", "$") : node.value;
    const whole = source.startsWith("${") && closingBrace(source, 2) === source.length - 1;
    this.#open.push(node);
    const result = whole ? this.#reference(source.slice(2, -1)) : this.#text(source);
    this.#open.pop();
    if (typeof result !== "string") return result;
    const typed = whole && this.#foreign === 0;
    const value = typed ? typedScalar(result) : result;
    return {
      kind: "scalar",
      place: node.place,
      text: result,
      value,
      untyped: typed || (node.untyped && this.#foreign === 0),
      final: true,
      secret: this.#secret,
    };
  }

  #text(source: string): string {
    let text = "";
    let from = 0;
    for (let at = source.indexOf("$"); at !== -1; at = source.indexOf("$", from)) {
      const next = source[at + 1];
      text += source.slice(from, at);
      if (next === "{") {
        const end = closingBrace(source, at + 2);
        if (end === -1) throw new Error("a ${ has no closing }; write $${ for the characters themselves");
        text += textOf(this.#reference(source.slice(at + 2, end)));
        from = end + 1;
      } else {
        const escaped = next === "$" || (next === "}" && (this.#nesting > 0 || this.#scope.dialect !== "collector"));
        text += escaped ? next : "$";
        from = at + (escaped ? 2 : 1);
      }
    }
    return text + source.slice(from);
  }

  #reference(body: string): string | Node {
    if (++this.#nesting > MAX_NESTING) throw new Error(`variables nest more than ${MAX_NESTING} levels deep`);
    const [head, rest] = cutAtColon(body);
    const { foreign } = this.#scope;
    const isForeign = foreign?.owns(head) === true;
    if (foreign?.only && !isForeign) throw new Error("only ${data.*} and ${kubernetes.*} can be used here");
    const secrets = this.#foreignSecrets;
    const name = isForeign ? this.#text(head) : this.#name(head);
    // Names are shown in messages.
    if (this.#foreignSecrets > secrets) throw new Error("a secret cannot be part of a variable's name");
    let result: string | Node;
    if (isForeign) result = this.#foreignValue(name, rest);
    else if (name === "env" && rest !== undefined) result = this.#environment(rest);
    else if (name === "file" && rest !== undefined) result = this.#file(this.#name(rest));
    else result = this.#named(name, rest);
    this.#nesting--;
    if (typeof result === "string") this.#scope.budget.spend(1, result.length + body.length);
    else this.#scope.budget.spend(countValues(result), body.length);
    return result;
  }

  #name(source: string): string {
    const before = this.#foreign;
    const name = this.#text(source);
    if (this.#foreign > before) throw new Error("a discovered value cannot be part of a variable's or a file's name");
    return name;
  }

  #foreignValue(name: string, rest: string | undefined): string | Node {
    const node = this.#scope.foreign?.get(name);
    this.#foreign++;
    if (node?.kind === "scalar" && node.secret) {
      this.#foreignSecrets++;
      this.#hidden(node.text, name);
    }
    const present = node !== undefined && (node.kind !== "scalar" || node.text !== "");
    if (rest?.startsWith("+")) return present ? this.#text(rest.slice(1)) : "";
    if (node !== undefined && (present || rest === undefined)) return node;
    if (rest === undefined || rest.startsWith("?")) throw new UnsetError(name, `\${${name}} is not set`);
    return this.#text(this.#scope.dialect !== "beats" && rest.startsWith("-") ? rest.slice(1) : rest);
  }

  /** The Collector's `NAME` or `NAME:-default`: the default applies only when the variable is unset. */
  #environment(body: string): string {
    const [head, rest] = cutAtColon(body);
    const name = this.#name(head);
    if (rest !== undefined && !rest.startsWith("-")) throw new Error(`write a default as \${env:${name}:-default}`);
    return (
      this.#variable(name) ??
      (rest === undefined ? this.#unset(name, "set it, or add :-default before the }") : this.#text(rest.slice(1)))
    );
  }

  /** Beats' `NAME`, `NAME:default`, `NAME:?message` and `NAME:+value`, where empty counts as unset. */
  #named(name: string, rest: string | undefined): string | Node {
    const { dialect } = this.#scope;
    if (name === "") throw new Error("a ${} names no variable");
    if (dialect !== "beats" && rest !== undefined) {
      if (OTHER_PROVIDERS.test(name)) throw new Error(`\${${name}:…} is not supported; use \${env:…} or \${file:…}`);
      if (rest.startsWith("-")) return this.#variable(name) ?? this.#stored(name) ?? this.#text(rest.slice(1));
    }
    const value = this.#setting(name) ?? this.#variable(name) ?? this.#stored(name);
    if (rest === undefined) return value ?? this.#missing(name);
    const present = value !== undefined && value !== "";
    if (rest.startsWith("+")) return present ? this.#text(rest.slice(1)) : "";
    if (present) return value;
    if (rest.startsWith("?")) throw new UnsetError(name, `${name} is not set: ${this.#text(rest.slice(1))}`);
    return this.#text(rest);
  }

  #setting(name: string): string | Node | undefined {
    const found = this.#scope.setting(name);
    // `name: ${name}` means the environment variable.
    if (found === undefined || found === this.#open.at(-1)) return undefined;
    if (this.#open.includes(found)) throw new Error(`\${${name}} refers back to itself`);
    const node = this.node(found);
    if (node.kind !== "scalar") return node;
    const text = node.text ?? String(node.value ?? "");
    return holdsSecret(name.split(".")) ? this.#hidden(text, name) : text;
  }

  #variable(name: string): string | undefined {
    const value = Object.hasOwn(this.#scope.env, name) ? this.#scope.env[name] : undefined;
    return isSecretName(name) ? this.#hidden(value, name) : value;
  }

  #stored(name: string): string | undefined {
    return this.#hidden(this.#scope.keystores.get(name), name);
  }

  #file(file: string): string {
    try {
      return this.#hidden(readValueFile(file), `file:${file}`);
    } catch (error) {
      throw new Error(`cannot read \${file:${file}}: ${describeError(error)}`);
    }
  }

  #hidden<Value extends string | undefined>(value: Value, reference: string): Value {
    if (!value) return value;
    this.#secret = true;
    this.#scope.hide(value, `\${${reference}}`);
    return value;
  }

  #missing(name: string): string {
    const file = this.#scope.keystores.filebeatFile();
    const add = `run bulkhead keystore add ${name}`;
    if (file === undefined) return this.#unset(name, `set it, ${add}, or add :default before the }`);
    throw new UnsetError(name, `the variable ${name} is not set, and Bulkhead cannot read Filebeat's ${file}; ${add}`);
  }

  #unset(name: string, advice: string): string {
    const message = `the variable ${name} is not set; ${advice}`;
    if (this.#scope.dialect === "beats" || !/^\w+$/.test(name)) throw new UnsetError(name, message);
    this.#scope.warn(message);
    return "";
  }
}

export function countValues(node: Node): number {
  const below =
    node.kind === "scalar" ? [] : node.kind === "list" ? node.items : node.entries.map(({ value }) => value);
  return below.reduce((sum, item) => sum + countValues(item), 1);
}

function textOf(value: string | Node): string {
  if (typeof value === "string") return value;
  if (value.kind === "scalar") return value.text ?? "";
  throw new Error("a variable inside text must not be a list or a map");
}

/** The index of the first `wanted` from `start` on that is neither escaped nor inside a nested reference, or -1. */
function findOutside(source: string, start: number, wanted: string): number {
  let depth = 0;
  for (let at = start; at < source.length; at++) {
    const character = source[at];
    if (character === "$" && /[${}]/.test(source[at + 1] ?? "")) depth += source[++at] === "{" ? 1 : 0;
    else if (character === wanted && depth === 0) return at;
    else if (character === "}") depth--;
  }
  return -1;
}

export function closingBrace(source: string, start: number): number {
  return findOutside(source, start, "}");
}

export function cutAtColon(body: string): [string, string | undefined] {
  const colon = findOutside(body, 0, ":");
  return colon === -1 ? [body, undefined] : [body.slice(0, colon), body.slice(colon + 1)];
}
