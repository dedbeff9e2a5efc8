import type { Connection } from "../../../../component/analyzer.js";

const MAX_BYTES = 8 * 1024 * 1024;
const ENTRY_BYTES = 300;

/** What a connection has prepared. Beyond a limit, what was stored longest ago is forgotten. */
export class Cache<Key, Item> {
  readonly #connection: Connection;
  readonly #entries = new Map<Key, { readonly item: Item; readonly bytes: number }>();
  #bytes = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  get(key: Key): Item | undefined {
    return this.#entries.get(key)?.item;
  }

  set(key: Key, item: Item, bytes: number): void {
    this.delete(key);
    this.#entries.set(key, { item, bytes: bytes + ENTRY_BYTES });
    this.#count(bytes + ENTRY_BYTES);
    if (this.#bytes <= MAX_BYTES) return;
    // Many at once, since finding the oldest of a map takes longer with every deletion.
    for (const oldest of this.#entries.keys()) {
      if (this.#bytes <= MAX_BYTES * 0.75) break;
      this.delete(oldest);
    }
  }

  delete(key: Key): void {
    const entry = this.#entries.get(key);
    if (entry === undefined) return;
    this.#entries.delete(key);
    this.#count(-entry.bytes);
  }

  clear(): void {
    if (this.#bytes === 0) return;
    this.#entries.clear();
    this.#count(-this.#bytes);
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    this.#connection.retain(bytes);
  }
}
