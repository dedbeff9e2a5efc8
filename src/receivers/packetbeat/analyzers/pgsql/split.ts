import { detached } from "../../../../component/value.js";
import { after } from "../database/sql.js";

/** The statements of a simple query, as the server counts them: each gets a result, and empty ones get none. */
export function splitStatements(text: string): string[] {
  const semicolon = text.indexOf(";");
  if (semicolon < 0 || semicolon === text.length - 1) {
    const only = (semicolon < 0 ? text : text.slice(0, -1)).trim();
    return only === "" ? [] : [only];
  }
  const token = /--|\/\*|\$(?:[a-z_\x80-\uffff][\w\x80-\uffff]*)?\$|e'|[\w\x80-\uffff][\w$\x80-\uffff]*|\S/gi;
  const statements: string[] = [];
  let [start, parentheses, blocks, previous] = [0, 0, 0, ""];
  const finish = (end: number): void => {
    if (previous !== "") statements.push(detached(text.slice(start, end).trim()));
    [start, previous] = [end + 1, ""];
  };
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    const word = match[0].toLowerCase();
    const from = token.lastIndex;
    if (word === "--") token.lastIndex = after(text, "\n", from);
    else if (word === "/*") token.lastIndex = afterComment(text, from);
    else if (word === ";" && parentheses <= 0 && blocks === 0) finish(match.index);
    else {
      if (word === "'" || word === '"') token.lastIndex = after(text, word, from);
      else if (word === "e'") token.lastIndex = afterEscapes(text, from);
      else if (word.length > 1 && word[0] === "$") token.lastIndex = after(text, match[0], from);
      else if (word === "(") parentheses++;
      else if (word === ")") parentheses--;
      // The body of a function may be written as BEGIN ATOMIC ...; END.
      else if ((word === "atomic" && previous === "begin") || (word === "case" && blocks > 0)) blocks++;
      else if (word === "end" && blocks > 0) blocks--;
      previous = word;
    }
  }
  finish(text.length);
  return statements;
}

function afterComment(text: string, from: number): number {
  let at = from;
  for (let depth = 1; depth > 0 && at < text.length; ) {
    const change = text.startsWith("/*", at) ? 1 : text.startsWith("*/", at) ? -1 : 0;
    depth += change;
    at += change === 0 ? 1 : 2;
  }
  return at;
}

function afterEscapes(text: string, from: number): number {
  for (let at = from; at < text.length; at++) {
    if (text[at] === "\\" || text.startsWith("''", at)) at++;
    else if (text[at] === "'") return at + 1;
  }
  return text.length;
}
