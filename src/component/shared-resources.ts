import type { Awaitable } from "./definition.js";

export interface Lease<T> {
  readonly resource: T;
  /** The last release closes the resource. Releasing twice does nothing more. */
  release(): Promise<void>;
}

interface Closable {
  close(): Awaitable<void>;
}

interface Entry {
  users: number;
  readonly opened: Promise<Closable>;
}

/** What several components share, such as a cache store, counted by reference. */
export class SharedResources {
  readonly #open = new Map<string, Entry>();
  readonly #closing = new Map<string, Promise<unknown>>();

  /** Opens the resource for the first user of `key`. Start the key with the component's type. */
  async acquire<T extends Closable>(key: string, open: () => Awaitable<T>): Promise<Lease<T>> {
    // A resource that is still saving itself must finish before it is read again.
    const entry = this.#open.get(key) ?? { users: 0, opened: Promise.resolve(this.#closing.get(key)).then(open) };
    this.#open.set(key, entry);
    entry.users++;
    let resource: T;
    try {
      resource = (await entry.opened) as T;
    } catch (error) {
      if (this.#open.get(key) === entry) this.#open.delete(key);
      throw error;
    }
    let released: Promise<void> | undefined;
    return { resource, release: () => (released ??= this.#release(key, entry, resource)) };
  }

  async #release(key: string, entry: Entry, resource: Closable): Promise<void> {
    if (--entry.users > 0) return;
    this.#open.delete(key);
    const closed = Promise.resolve().then(() => resource.close());
    const settled = Promise.allSettled([closed]);
    this.#closing.set(key, settled);
    await settled;
    if (this.#closing.get(key) === settled) this.#closing.delete(key);
    return closed;
  }
}
