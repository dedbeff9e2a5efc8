import type { z } from "zod";

export type Def = z.core.$ZodTypes["_zod"]["def"];

export interface Unwrapped {
  readonly schema: z.core.$ZodType;
  readonly def: Def;
  readonly description?: string | undefined;
  /** The default, as users would write it. */
  readonly fallback?: unknown;
  readonly optional?: boolean;
}

/** Takes off defaults, transforms and the like, and notes what they say. */
export function unwrap(schema: z.core.$ZodType, found: Omit<Unwrapped, "schema" | "def"> = {}): Unwrapped {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  const facts = { ...found, description: found.description ?? (schema as z.ZodType).description };
  if (def.type === "default" || def.type === "prefault") {
    return unwrap(def.innerType, { fallback: def.defaultValue, ...facts, optional: true });
  }
  if (def.type === "optional") return unwrap(def.innerType, { ...facts, optional: true });
  if ("innerType" in def) return unwrap(def.innerType, facts);
  if (def.type === "pipe") return unwrap(def.in._zod.def.type === "transform" ? def.out : def.in, facts);
  return { ...facts, schema, def };
}

/** Conditions contain themselves, and are described once for all that take one. */
export function isCondition(def: Def): boolean {
  return def.type === "object" && "has_fields" in def.shape;
}

/** The values of an enum, of a literal or of a union of those; none for any other schema. */
export function choicesOf(def: Def): unknown[] {
  if (def.type === "enum") return Object.values(def.entries);
  if (def.type === "literal") return def.values;
  const members = def.type === "union" ? def.options.map((option) => choicesOf(unwrap(option).def)) : [[]];
  return members.every(({ length }) => length > 0) ? members.flat() : [];
}
