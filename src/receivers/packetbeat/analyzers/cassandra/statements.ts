import { detached } from "../../../../component/value.js";
import { HIDDEN } from "../database/notes.js";

const MAX_CHARACTERS = 4 * 1024 * 1024;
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
  const at = query.search(/\bpassword\b/i);
  if (at < 0) return query;
  const before = query.slice(0, at);
  if (!/\b(?:create|alter)\b/i.test(before) || !ABOUT_A_ROLE.test(before)) return query;
  return `${query.slice(0, at + "password".length)} ${HIDDEN}`;
}
