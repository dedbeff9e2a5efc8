import { expandKeys } from "../../component/field-path.js";
import type { Fields } from "../../component/value.js";

/** Nests fields that are written with dots, below `prefix`. Those that hold `undefined` leave no trace. */
export function below(prefix: string, fields: Fields): Fields {
  return expandKeys(Object.fromEntries(Object.entries(fields).map(([key, value]) => [`${prefix}.${key}`, value])));
}

/** A decimal number, exact even past 2^53; `undefined` for other text. */
export function numberOf(text: string | undefined): number | bigint | undefined {
  if (text === undefined || !/^-?\d{1,20}(\.\d+)?$/.test(text)) return undefined;
  const value = Number(text);
  return Number.isSafeInteger(value) || text.includes(".") ? value : BigInt(text);
}

/** What Metricbeat calls `pct`: 1 is the whole. `undefined` if either side is unknown or the whole is nothing. */
export function fraction(part: number | undefined, whole: number | undefined, digits = 4): number | undefined {
  if (part === undefined || !whole) return undefined;
  return Math.round((part / whole) * 10 ** digits) / 10 ** digits;
}
