import { detached } from "../../../../component/value.js";
import { HIDDEN } from "../database/notes.js";

/** Of each of two generations. They outlive connections, so `max_memory` does not count them. */
const MAX_CHARACTERS = 1024 * 1024;
const ENTRY_CHARACTERS = 100;
const ABOUT_A_ROLE = /\b(?:create|alter)\s+(?:role|user)\b|\b(?:with|and|hashed)\s+$/i;

/** The text of prepared statements by id. Drivers prepare on one connection and execute on all, so these share it. */
export class Statements {
  #recent = new Map<string, string>();
  #older = new Map<string, string>();
  #characters = 0;

  get(id: string): string | undefined {
    const query = this.#recent.get(id) ?? this.#older.get(id);
    if (query !== undefined) this.set(id, query);
    return query;
  }

  set(id: string, query: string): void {
    if (this.#recent.has(id)) return;
    if (this.#characters > MAX_CHARACTERS) [this.#older, this.#recent, this.#characters] = [this.#recent, new Map(), 0];
    this.#recent.set(id, detached(query));
    this.#characters += ENTRY_CHARACTERS + id.length + query.length;
  }
}

/** A statement about a role loses everything after the word PASSWORD, however that is quoted or mistyped. */
export function withoutPassword(query: string): string {
  const verbAt = query.search(/\b(?:create|alter)\b/i);
  if (verbAt < 0) return query;
  // A comment or a name may have the word too, so each one is looked at, with the text since the one before.
  let from = verbAt;
  for (const { index } of query.slice(verbAt).matchAll(/\bpassword\b/gi)) {
    const at = verbAt + index;
    if (ABOUT_A_ROLE.test(query.slice(from, at))) return `${query.slice(0, at + "password".length)} ${HIDDEN}`;
    from = at;
  }
  return query;
}
