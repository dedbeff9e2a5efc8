import type { Node } from "../node.js";
import type { Section } from "../section.js";
import { HintError } from "./hints.js";

const MAX_SIZE = 1000;
/** The dotted names below which text is a pattern. */
const PATTERN_KEY = /\.(\w+clude_lines|(flush_)?patterns?|regexp)(\.|$)/;
/** Quoted text, flags, an escape, a class, a counted repeat, or one character. */
const TOKEN =
  /\\Q(.*?)(?:\\E|$)|(\(\?[a-zA-Z-]*\))|\\[pPx]\{\w*\}|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]])*\]?|\{(\d+)(?:,(\d*))?\}|./gs;

/** Compiling and matching take time in proportion to a pattern's size, on the thread that other containers need too. */
export function limitPatterns({ source }: Section): void {
  let size = 0;
  const visit = (node: Node, keys: string): void => {
    if (node.kind === "list") for (const item of node.items) visit(item, keys);
    else if (node.kind === "map") for (const { key, value } of node.entries) visit(value, `${keys}.${key}`);
    else {
      const text = node.text ?? String(node.value);
      if (PATTERN_KEY.test(keys) || (keys.includes(".drop_fields.") && text.startsWith("/"))) size += sizeOf(text);
      if (size > MAX_SIZE)
        throw new HintError(node.place, `a hint's patterns may have ${MAX_SIZE} parts at most; a{10} counts as ten`);
    }
  };
  visit(source, "");
}

/** With counted repeats written out. It need not be a valid pattern. */
function sizeOf(pattern: string): number {
  const opened: number[] = [];
  let [size, last] = [1, 0];
  for (const [token, quoted, flags, least, most] of pattern.matchAll(TOKEN)) {
    if (size > MAX_SIZE) break;
    if (flags !== undefined || quoted === "") continue;
    if (least === undefined) {
      if (token === "(") opened.push(size);
      size += quoted?.length ?? 1;
      last = token === ")" ? size - (opened.pop() ?? 0) : 1;
    } else {
      const times = Math.min(Math.max(1, Number(most || least)), MAX_SIZE);
      size += last * (times - 1);
      last *= times;
    }
  }
  return size;
}
