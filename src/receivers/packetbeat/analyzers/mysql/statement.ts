import type { Cursor } from "../database/cursor.js";
import { MAX_PARAMETER_BYTES, type Sql } from "../database/sql.js";
import { type Column, isExhausted, isSet, NULL, readBinary, readInteger, readString } from "./values.js";

const PARAMETER_COUNT_AVAILABLE = 8;

/** A prepared statement, and what its executions need not repeat. */
export class Statement {
  readonly sql: Sql;
  /** Known once the server has answered. */
  parameterCount: number | undefined;
  columns: readonly Column[] = [];
  /** Seconds of capture time. */
  usedAt: number;
  #types: number[] = [];
  #longData: Map<number, string> | undefined;

  constructor(sql: Sql, usedAt: number) {
    this.sql = sql;
    this.usedAt = usedAt;
  }

  /** Roughly the memory that it holds. */
  get bytes(): number {
    const parameters = 8 * (this.parameterCount ?? 0) + MAX_PARAMETER_BYTES * (this.#longData?.size ?? 0);
    return this.sql.text.length + 150 * this.columns.length + parameters;
  }

  addLongData(cursor: Cursor): void {
    const index = cursor.uintLE(2);
    this.#longData ??= new Map();
    const before = this.#longData.get(index) ?? "";
    this.#longData.set(index, before + cursor.text(cursor.left, Math.max(0, MAX_PARAMETER_BYTES - before.length)));
  }

  reset(): void {
    this.#longData = undefined;
  }

  /** Reads COM_STMT_EXECUTE from after the statement's id. */
  readParameters(cursor: Cursor, attributes: boolean, cut: boolean): string[] | undefined {
    const longData = this.#longData;
    this.reset();
    const flags = cursor.uint8();
    cursor.claim(4);
    if (!this.parameterCount) return undefined;
    const named = attributes || (flags & PARAMETER_COUNT_AVAILABLE) !== 0;
    const count = named ? Number(readInteger(cursor)) : this.parameterCount;
    const nulls = cursor.slice(Math.ceil(count / 8));
    if (isExhausted(cursor, cut)) return undefined;
    if (cursor.uint8() === 1) this.#types = readTypes(cursor, count, named, cut);
    const values: string[] = [];
    for (const [index, type] of this.#types.slice(0, this.parameterCount).entries()) {
      const sent = longData?.get(index) ?? (isSet(nulls, index) ? NULL : undefined);
      if (sent === undefined && isExhausted(cursor, cut)) break;
      values.push(sent ?? readBinary(cursor, type, true, MAX_PARAMETER_BYTES));
    }
    return values;
  }
}

/** Moves past the attributes that precede the text of a query. */
export function skipAttributes(cursor: Cursor): void {
  const count = Number(readInteger(cursor));
  readInteger(cursor);
  if (count === 0) return;
  const nulls = cursor.slice(Math.ceil(count / 8));
  cursor.claim(1);
  for (const [index, type] of readTypes(cursor, count, true, false).entries()) {
    if (!isSet(nulls, index)) readBinary(cursor, type, true, 0);
  }
}

function readTypes(cursor: Cursor, count: number, named: boolean, cut: boolean): number[] {
  const types: number[] = [];
  while (types.length < count && !isExhausted(cursor, cut)) {
    types.push(cursor.uintLE(2));
    if (named) readString(cursor, 0);
  }
  return types;
}
