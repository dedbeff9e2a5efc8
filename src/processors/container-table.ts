import { MAX_TIMER_MS } from "../component/sleep.js";
import type { Fields } from "../component/value.js";
import type { Mirror } from "../protocols/containers/mirror.js";

const MAX_UNKNOWN = 10_000;
/** Past this many keys of removed containers, they expire even while reading is held back. */
const MAX_RETIRED = 50_000;
/** The objects around a pod are older than it, so they lag by no more than this share of a wait, or never come. */
const INCOMPLETE_SHARE = 1 / 3;
/** Waits that come to nothing may take this share of the time, once two whole ones are used up. */
const WASTE_SHARE = 0.1;

export interface Entry {
  /** Shared top-level fields. */
  readonly fields: Fields;
  /** False while more fields are expected shortly. */
  readonly complete: boolean;
}

interface Row extends Entry {
  readonly owner: string;
  readonly setAt: number;
  complete: boolean;
  usedAt: number;
}

/** Metadata by look-up key. What a container leaves behind stays until it has gone unused for `cleanupMs`. */
export class ContainerTable {
  readonly #source: Pick<Mirror<unknown>, "settled" | "live">;
  readonly #cleanupMs: number;
  readonly #rows = new Map<string, Row>();
  readonly #keysOf = new Map<string, readonly string[]>();
  readonly #retired = new Set<string>();
  /** Keys that have been waited for in vain, oldest first. */
  readonly #unknown = new Set<string>();
  readonly #waiters = new Set<() => void>();
  readonly #readers = new Set<{ heldBack(): boolean }>();
  readonly #openedAt = performance.now();
  #settled = false;
  #closed = false;
  #sweeper: NodeJS.Timeout | undefined;
  /** Time lost to waits in vain, less what has been forgiven since. */
  #wasted = { ms: 0, at: 0 };

  constructor(source: Pick<Mirror<unknown>, "settled" | "live">, cleanupMs: number) {
    this.#source = source;
    this.#cleanupMs = cleanupMs;
    void source.settled.then(() => {
      this.#settled = true;
      this.#wake();
    });
  }

  get size(): number {
    return this.#rows.size;
  }

  /** Nothing ages while a reader is held back, since its lines are yet to come. Returns the function that undoes this. */
  keepWhile(heldBack: () => boolean): () => void {
    const reader = { heldBack };
    this.#readers.add(reader);
    return () => void this.#readers.delete(reader);
  }

  /** Replaces the keys of one pod or container. */
  set(owner: string, keys: ReadonlyMap<string, Fields>, complete = true): void {
    const usedAt = performance.now();
    for (const key of this.#keysOf.get(owner) ?? []) {
      const row = this.#rows.get(key);
      // Another owner may have the key by now: addresses and names are reused.
      if (keys.has(key) || row?.owner !== owner) continue;
      this.#rows.set(key, { ...row, complete: true, usedAt });
      this.#retired.add(key);
    }
    for (const [key, fields] of keys) {
      this.#rows.set(key, { fields, complete, owner, usedAt, setAt: usedAt });
      this.#retired.delete(key);
      this.#unknown.delete(key);
    }
    if (keys.size > 0) this.#keysOf.set(owner, [...keys.keys()]);
    else this.#keysOf.delete(owner);
    this.#scheduleSweep();
    this.#wake();
  }

  retire(owner: string): void {
    this.set(owner, new Map());
  }

  get(key: string, now: number): Entry | undefined {
    const row = this.#rows.get(key);
    if (row !== undefined) row.usedAt = now;
    return row;
  }

  /** A promise while the first list is under way and less than `limitMs` old. */
  untilListed(limitMs: number): Promise<void> | undefined {
    const left = this.#settled ? 0 : this.#openedAt + limitMs - performance.now();
    return left > 0 ? this.#until(() => this.#settled, left) : undefined;
  }

  /** A promise if it is worth waiting for the key to be complete. No key is waited for in vain twice. */
  untilKnown(key: string, limitMs: number): Promise<void> | undefined {
    if (this.#rows.has(key)) return this.#untilComplete(key, limitMs);
    if (!this.#source.live || this.#unknown.has(key)) return undefined;
    const began = performance.now();
    const wasted = Math.max(0, this.#wasted.ms - (began - this.#wasted.at) * WASTE_SHARE);
    const allowed = Math.min(limitMs, 2 * limitMs - wasted);
    if (allowed < limitMs / 20 || limitMs === 0) return undefined;
    const known = (): boolean => this.#rows.has(key);
    return this.#until(known, allowed).then(async () => {
      if (known()) return this.#untilComplete(key, limitMs);
      this.#wasted = { ms: wasted + allowed, at: performance.now() };
      if (this.#unknown.add(key).size > MAX_UNKNOWN)
        this.#unknown.delete(this.#unknown.values().next().value as string);
    });
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#sweeper);
    this.#wake();
  }

  #untilComplete(key: string, limitMs: number): Promise<void> | undefined {
    const row = this.#rows.get(key) as Row;
    if (row.complete) return undefined;
    const left = row.setAt + limitMs * INCOMPLETE_SHARE - performance.now();
    if (left > 0) return this.#until(() => this.#rows.get(key)?.complete !== false, left);
    row.complete = true;
    return undefined;
  }

  #until(holds: () => boolean, ms: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#waiters.delete(check);
        resolve();
      };
      const check = (): void => void ((this.#closed || holds()) && end());
      const timer = setTimeout(end, Math.min(ms, MAX_TIMER_MS));
      this.#waiters.add(check);
      check();
    });
  }

  #wake(): void {
    for (const check of this.#waiters) check();
  }

  #scheduleSweep(): void {
    if (this.#retired.size === 0 || this.#closed) return;
    const pause = Math.min(Math.max(this.#cleanupMs / 4, 10), MAX_TIMER_MS);
    this.#sweeper ??= setTimeout(() => this.#sweep(), pause).unref();
  }

  #sweep(): void {
    const now = performance.now();
    const held = [...this.#readers].some((reader) => reader.heldBack());
    for (const key of this.#retired) {
      const row = this.#rows.get(key) as Row;
      if (held && this.#retired.size <= MAX_RETIRED) row.usedAt = now;
      else if (row.usedAt <= now - this.#cleanupMs) this.#forget(key);
    }
    this.#sweeper = undefined;
    this.#scheduleSweep();
  }

  #forget(key: string): void {
    this.#rows.delete(key);
    this.#retired.delete(key);
  }
}
