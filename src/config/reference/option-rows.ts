import type { z } from "zod";
import { choicesOf, type Def, isCondition, unwrap } from "./unwrap.js";

export interface OptionRow {
  /** Dotted; `[]` stands for the items of a list. */
  readonly name: string;
  readonly required: boolean;
  /** As it would be written in a config. */
  readonly default?: string;
  /** Markdown. */
  readonly description: string;
}

/** The options of a schema, as the docs and `bulkhead components` list them. */
export function optionRows(schema: z.core.$ZodType): OptionRow[] {
  return [...new Map([...rowsOf(schema, "", [])].map((row) => [row.name, row])).values()];
}

function* rowsOf(schema: z.core.$ZodType, prefix: string, seen: readonly Def[]): Generator<OptionRow> {
  const { def } = unwrap(schema);
  if (def.type === "array") yield* rowsOf(def.element, prefix.replace(/\.$/, "[]."), seen);
  if (def.type === "union") for (const option of def.options) yield* rowsOf(option, prefix, seen);
  if (def.type !== "object" || seen.includes(def) || isCondition(def)) return;
  for (const [key, child] of Object.entries(def.shape)) {
    const { description = "", fallback, optional, def: inner } = unwrap(child);
    const below = [...rowsOf(child, `${prefix}${key}.`, [...seen, def])];
    const choices = choicesOf(inner).filter((choice) => choice !== "");
    const unnamed = choices.some((choice) => !description.includes(String(choice)));
    const listed = unnamed ? ` One of ${choices.map((choice) => `\`${choice}\``).join(", ")}.` : "";
    const empty = fallback === undefined || (typeof fallback === "object" && Object.keys(fallback ?? {}).length === 0);
    const written = typeof fallback === "string" && fallback !== "" ? fallback : JSON.stringify(fallback);
    if (description !== "" || below.length === 0) {
      const row = { name: prefix + key, required: !optional, ...(!empty && { default: written }) };
      yield { ...row, description: (description + listed).trim() };
    }
    yield* below;
  }
}
