import type { Timestamp } from "../../../component/timestamp.js";
import type { Fields } from "../../../component/value.js";

export interface Decoded {
  readonly fields: Fields;
  /** Without one, the event has the time of reading, and `problem` says why. */
  readonly time: Timestamp | undefined;
  readonly problem?: string | undefined;
}

/** Gives the fields of a record, or in words that quote nothing of it why it has none, or nothing for a comment. */
export type Decode = (text: string) => Decoded | string | undefined;

export interface Format {
  readonly name: string;
  /** Whether its records are lines or JSON values. */
  readonly json: boolean;
  /** The top-level key that holds its records. */
  readonly listField?: string;
  /** Called once for each object. */
  decoder(): Decode;
}

/** Plain decimal digits only: `Number` would also take `0x10` and empty text. */
export function toNumber(text: string): number | undefined {
  return /^-?\d{1,15}(\.\d+)?$/.test(text) ? Number(text) : undefined;
}
