import type { z } from "zod";
import { choicesOf, type Def, isCondition, unwrap } from "./unwrap.js";

/** The part of JSON Schema, draft 7, that is used here. */
export interface JsonSchema {
  readonly $ref?: string;
  readonly type?: string | readonly string[];
  readonly properties?: Properties;
  readonly patternProperties?: Properties;
  readonly additionalProperties?: JsonSchema | false;
  readonly anyOf?: readonly JsonSchema[];
  readonly allOf?: readonly JsonSchema[];
  readonly [keyword: string]: unknown;
}

export type Properties = Readonly<Record<string, JsonSchema>>;

export const ANYTHING: JsonSchema = Object.freeze({});
export const VARIABLE = "\\$\\{";

const POINTER = "#/definitions/";
const NUMBER = `${VARIABLE}|^\\s*[+-]?\\.?\\d[\\w.+-]*\\s*$`;
const BOOLEAN = `${VARIABLE}|^([Tt]rue|TRUE|[Ff]alse|FALSE|[Yy]es|YES|[Nn]o|NO|[Oo]n|ON|[Oo]ff|OFF)$`;
/** Any setting may be left empty, and a variable may stand for a map or a list too. */
const MAP: JsonSchema = Object.freeze({ type: ["object", "string", "null"], pattern: VARIABLE });

/**
 * Writes JSON Schemas that are as lenient as the config reader: it coerces scalars, fills a list with one value and
 * expands dotted keys. Nothing is required, since a file may be laid over another. Equal parts are stored once.
 */
export class SchemaBuilder {
  readonly definitions: Record<string, JsonSchema> = {};
  readonly #names = new Map<string, string>();
  readonly #underWay = new Set<Def>();

  /** Defines a part that may contain itself, unless it exists. */
  named(name: string, build: () => JsonSchema): JsonSchema {
    if (!Object.hasOwn(this.definitions, name)) {
      this.definitions[name] = ANYTHING;
      this.definitions[name] = build();
    }
    return { $ref: POINTER + name };
  }

  of(schema: z.core.$ZodType): JsonSchema {
    const { description, fallback, schema: inner, def } = unwrap(schema);
    const plain = this.#convert(inner, def);
    const shown = ["string", "number", "boolean"].includes(typeof fallback);
    if (description === undefined && !shown) return plain;
    // Draft 7 ignores whatever stands beside a $ref.
    const base = plain.$ref === undefined ? plain : { allOf: [plain] };
    return this.#shared({ ...(description && { description }), ...(shown && { default: fallback }), ...base });
  }

  /** The keys of an object schema, or of all objects in a union. */
  keysOf(schema: z.core.$ZodType): Properties {
    const { def } = unwrap(schema);
    if (def.type === "union") {
      const members = def.options.flatMap((option) => Object.entries(this.keysOf(option)));
      const choices = (key: string): JsonSchema[] => members.flatMap(([name, one]) => (name === key ? [one] : []));
      return Object.fromEntries(members.map(([key]) => [key, { anyOf: choices(key) }]));
    }
    if (def.type !== "object") return {};
    return Object.fromEntries(Object.entries(def.shape).map(([key, child]) => [key, this.of(child)]));
  }

  /** A component's options beside those that the host adds. Its own win. */
  options(schema: z.core.$ZodType, common: Properties): JsonSchema {
    const { def } = unwrap(schema);
    const closed = def.type === "union" || (def.type === "object" && !takesAnyKey(def));
    return this.map({ ...common, ...this.keysOf(schema) }, { rest: closed ? undefined : ANYTHING });
  }

  /** A map with these keys. A dotted key is checked in its first two parts, and its value if it has no more. */
  map(keys: Properties, { rest, patterns }: { rest?: JsonSchema; patterns?: Properties } = {}): JsonSchema {
    const properties = { ...keys };
    const open: string[] = [];
    for (const [key, child] of Object.entries(keys)) {
      const below = this.#keysBelow(child);
      if (below === "any") open.push(key);
      for (const [name, grandchild] of below === "any" ? [] : Object.entries(below)) {
        properties[`${key}.${name}`] ??= grandchild;
        const deeper = this.#keysBelow(grandchild);
        if (deeper === "any" || Object.keys(deeper).length > 0) open.push(`${key}.${name}`);
      }
    }
    const dotted = open.length > 0 && { [`^(${open.map(escaped).join("|")})\\.`]: ANYTHING };
    const patternProperties = { ...patterns, ...dotted };
    return this.#shared({
      ...MAP,
      properties,
      ...(Object.keys(patternProperties).length > 0 && { patternProperties }),
      additionalProperties: rest ?? false,
    });
  }

  /** A list, or the one value that fills it. */
  list(item: JsonSchema): JsonSchema {
    return this.#shared({ if: { type: "array" }, ...thenElse({ type: "array", items: item }, item) });
  }

  choice(values: readonly unknown[]): JsonSchema {
    // YAML reads an unquoted 1 or true as no string, and the config reader takes it as one all the same.
    const unquoted = values.flatMap((value) => (/^(true|false|-?\d+(\.\d+)?)$/.test(`${value}`) ? [`${value}`] : []));
    const all = new Set([...values, ...unquoted, ...unquoted.map((text) => JSON.parse(text) as unknown)]);
    return this.#shared({ anyOf: [{ enum: [...all] }, { type: ["string", "null"], pattern: VARIABLE }] });
  }

  #convert(schema: z.core.$ZodType, def: Def): JsonSchema {
    const choices = def.type === "union" ? [] : choicesOf(def);
    if (choices.length > 0) return this.choice(choices);
    switch (def.type) {
      case "string":
        return this.#shared({ type: ["string", "number", "boolean", "null"] });
      case "boolean":
        return this.#shared({ type: ["boolean", "string", "null"], pattern: BOOLEAN });
      case "number":
        return this.#shared(numberSchema(schema));
      case "null":
        return { type: "null" };
      case "array":
        return this.list(this.of(def.element));
      case "record":
        return this.map({}, { rest: this.of(def.valueType) });
      case "union":
        return this.#shared({ anyOf: def.options.map((option) => this.of(option)) });
      case "lazy":
        return this.of((schema as z.core.$ZodLazy)._zod.innerType);
      case "object":
        return isCondition(def) ? this.named("condition", () => this.#object(schema, def)) : this.#object(schema, def);
      default:
        return ANYTHING;
    }
  }

  #object(schema: z.core.$ZodType, def: z.core.$ZodObjectDef): JsonSchema {
    if (this.#underWay.has(def)) return ANYTHING;
    this.#underWay.add(def);
    const rest = takesAnyKey(def) ? this.of(def.catchall as z.core.$ZodType) : undefined;
    const map = this.map(this.keysOf(schema), { rest });
    this.#underWay.delete(def);
    return map;
  }

  /** What may follow a dot after a key with this schema: nothing, certain keys, or whatever. */
  #keysBelow(schema: JsonSchema): Properties | "any" {
    if (schema.$ref !== undefined) {
      return this.#keysBelow(this.definitions[schema.$ref.slice(POINTER.length)] ?? ANYTHING);
    }
    const members = (schema.anyOf ?? schema.allOf)?.map((member) => this.#keysBelow(member));
    if (members !== undefined) {
      const structured = members.filter((member) => member === "any" || Object.keys(member).length > 0);
      return structured.length > 1 ? "any" : (structured[0] ?? {});
    }
    const { properties, additionalProperties, patternProperties = {} } = schema;
    if (properties === undefined) return schema.type === undefined && schema.enum === undefined ? "any" : {};
    const hasIds = Object.values(patternProperties).some((value) => value !== ANYTHING);
    if (additionalProperties !== false || hasIds) return "any";
    const keys = Object.entries(properties).filter(
      ([key]) => !key.includes(".") || !((key.split(".")[0] as string) in properties),
    );
    return Object.fromEntries(keys);
  }

  #shared(schema: JsonSchema): JsonSchema {
    const text = JSON.stringify(schema);
    const name = this.#names.get(text) ?? `s${this.#names.size}`;
    this.#names.set(text, name);
    this.definitions[name] ??= schema;
    return { $ref: POINTER + name };
  }
}

/** The branches of an `if`. */
export function thenElse(ifTrue: JsonSchema, ifFalse?: JsonSchema): JsonSchema {
  // biome-ignore lint/suspicious/noThenProperty: JSON Schema's keyword, and no function, so it is never awaited
  return { then: ifTrue, ...(ifFalse && { else: ifFalse }) };
}

export function escaped(text: string): string {
  return text.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
}

function takesAnyKey({ catchall }: z.core.$ZodObjectDef): boolean {
  return catchall !== undefined && catchall._zod.def.type !== "never";
}

function numberSchema(schema: z.core.$ZodType): JsonSchema {
  const { format, ...bag } = schema._zod.bag as Record<string, unknown>;
  const limits = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"]
    .filter((limit) => Math.abs(Number(bag[limit])) < Number.MAX_SAFE_INTEGER)
    .map((limit) => [limit, bag[limit]]);
  const type = [String(format).includes("int") ? "integer" : "number", "string", "null"];
  return { type, pattern: NUMBER, ...Object.fromEntries(limits) };
}
