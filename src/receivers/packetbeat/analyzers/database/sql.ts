import { z } from "zod";
import type { CommonAnalyzerOptions } from "../../../../component/analyzer.js";
import { detached } from "../../../../component/value.js";
import { HIDDEN } from "./notes.js";

/** How much of a request is stored. */
export const MAX_REQUEST_BYTES = 256 * 1024;
export const MAX_PARAMETER_BYTES = 1024;
export const UNKNOWN_STATEMENT = "The statement was prepared before the capture began, or has been forgotten";

export const rowOptions = Object.freeze({
  max_rows: z.int().min(0).default(10).describe("How many rows of a result go into `response`."),
  max_row_length: z.int().min(0).default(1024).describe("How many bytes of a row's values go into `response`."),
});

export interface SqlOptions extends CommonAnalyzerOptions {
  readonly max_rows: number;
  readonly max_row_length: number;
}

export interface Sql {
  readonly text: string;
  readonly method: string | undefined;
  /** It sets a password, which its parameters and its error message may repeat. */
  readonly secret: boolean;
}

const ACCOUNT_STATEMENT =
  /\b(?:(?:create|alter|replace)\s+(?:user|role|group|server|subscription)|grant|set(?=\s+password)|change\s+(?:master|replication)|start\s+(?:slave|replica|group_replication))\b/i;
const PASSWORD_CLAUSE = /(?:password|\bidentified|\bconnection(?!\s+limit))\b/i;

/** A statement as events show it: without whatever follows the keyword that introduces a password. */
export function describeSql(text: string): Sql {
  const method = firstWord(text);
  const statement = text.search(ACCOUNT_STATEMENT);
  const clause = statement < 0 ? null : PASSWORD_CLAUSE.exec(text.slice(statement));
  if (clause === null) return { text, method, secret: false };
  return {
    text: detached(`${text.slice(0, statement + clause.index + clause[0].length)} ${HIDDEN}`),
    method,
    secret: true,
  };
}

/** An error message without the part that may quote a secret. */
export function withoutQuotes(message: string): string {
  const quote = message.search(/['"`]/);
  return quote < 0 ? message : message.slice(0, quote) + HIDDEN;
}

function firstWord(text: string): string | undefined {
  for (let at = 0; at < text.length; ) {
    const character = text[at] as string;
    if (character <= " " || character === "(" || character === ";") at++;
    else if (character === "#" || text.startsWith("--", at)) at = after(text, "\n", at);
    // MySQL runs what is in such a comment, after the version number.
    else if (text.startsWith("/*!", at)) at += (/^\/\*!\d*/.exec(text.slice(at, at + 10)) as RegExpExecArray)[0].length;
    else if (text.startsWith("/*", at)) at = after(text, "*/", at + 2);
    else return /^\w+/.exec(text.slice(at, at + 64))?.[0].toUpperCase();
  }
  return undefined;
}

/** The offset after the next `mark`, or the end. */
export function after(text: string, mark: string, from: number): number {
  const at = text.indexOf(mark, from);
  return at < 0 ? text.length : at + mark.length;
}

/** The shortest decimal that is this single-precision number. */
export function floatText(value: number): string {
  for (let digits = 6; digits < 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return String(Number(value.toPrecision(9)));
}
