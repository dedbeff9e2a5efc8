import { isDeepStrictEqual } from "node:util";
import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";

/** Hears of the objects in a mirror. They are shared, so treat them as read-only. */
export interface Listener<T> {
  /** An object is new, or differs from `previous`. Called at once for each one that exists on subscribing. */
  changed?(object: T, previous: T | undefined): void;
  /** With the object's last known state. */
  deleted?(object: T): void;
}

/** A local copy of a set of objects elsewhere, which tells its listeners of each real change. */
export class Mirror<T> {
  /** Resolves when the first list has arrived or is not to be expected soon, or the mirror is closed. */
  readonly settled: Promise<void>;
  protected readonly state = { synced: false, live: false };
  protected readonly logger: Logger;
  readonly #objects = new Map<string, T>();
  readonly #listeners = new Set<{ readonly listener: Listener<T> }>();
  #settle: () => void = () => undefined;

  constructor(logger: Logger) {
    this.logger = logger;
    this.settled = new Promise((resolve) => {
      this.#settle = resolve;
    });
  }

  /** Whether a whole list has ever arrived. */
  get synced(): boolean {
    return this.state.synced;
  }

  /** Whether changes are arriving: false from a failed attempt to connect until one succeeds. */
  get live(): boolean {
    return this.state.live;
  }

  get(key: string): T | undefined {
    return this.#objects.get(key);
  }

  values(): IterableIterator<T> {
    return this.#objects.values();
  }

  /** Returns the function that ends the subscription. */
  subscribe(listener: Listener<T>): () => void {
    const entry = { listener };
    this.#listeners.add(entry);
    for (const object of this.#objects.values()) this.#guard(() => listener.changed?.(object, undefined));
    return () => void this.#listeners.delete(entry);
  }

  protected settle(): void {
    this.#settle();
  }

  protected put(key: string, object: T): void {
    const previous = this.#objects.get(key);
    if (previous !== undefined && isDeepStrictEqual(previous, object)) return;
    this.#objects.set(key, object);
    for (const { listener } of [...this.#listeners]) this.#guard(() => listener.changed?.(object, previous));
  }

  protected remove(key: string): void {
    const object = this.#objects.get(key);
    if (object === undefined) return;
    this.#objects.delete(key);
    for (const { listener } of [...this.#listeners]) this.#guard(() => listener.deleted?.(object));
  }

  /** Removes what a fresh list no longer holds: those deletions were missed. */
  protected keepOnly(listed: ReadonlyMap<string, unknown>): void {
    for (const key of this.#objects.keys()) if (!listed.has(key)) this.remove(key);
  }

  /** One subscriber's fault must not cost the others their events. */
  #guard(call: () => void): void {
    try {
      call();
    } catch (error) {
      this.logger.error(`a subscriber of a watch failed: ${describeError(error)}`);
    }
  }
}
