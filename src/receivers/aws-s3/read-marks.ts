import { hash } from "node:crypto";
import { z } from "zod";
import type { Logger } from "../../component/logger.js";
import type { CheckpointStore } from "../../protocols/checkpoints/store.js";

/** One content of one key. */
export interface Mark {
  readonly id: string;
  readonly modified: number;
}

const VERSION = 1;
const DONE = -1;
/** An upload may show in a listing later than its time says, and clocks differ. */
const LATENESS_MS = 3_600_000;

/** The object's time, and where to resume it or `DONE`. */
const entrySchema = z.tuple([z.number(), z.number()]);
const summarySchema = z.object({
  version: z.literal(VERSION),
  /** The options that chose the objects. With others, the horizon would cover objects that were never read. */
  filter: z.string(),
  /** An object without an entry that was modified at or before this time has been read. */
  horizon: z.number().optional(),
  /** A listing under way that has dropped entries: its horizon holds only for the keys up to `after`. */
  sweep: z.object({ began: z.number(), after: z.string(), horizon: z.number() }).optional(),
});

export function markOf(key: string, etag: string | undefined, modified: number): Mark {
  return { id: digest([key, etag, modified]), modified };
}

export function digest(parts: readonly unknown[]): string {
  return hash("sha256", JSON.stringify(parts), "base64url").slice(0, 20);
}

/**
 * Which objects of one listing have been read: an entry for each that is still listed. Beyond a limit, the finished
 * entries of the oldest objects give way to one time. An unfinished object always keeps its entry.
 */
export class ReadMarks {
  readonly #store: CheckpointStore;
  readonly #prefix: string;
  readonly #limit: number;
  readonly #entries = new Map<string, { modified: number; resumeAt: number; seenIn: number }>();
  readonly #summary: z.output<typeof summarySchema>;
  #pass = 0;
  #began = 0;
  #whole = false;
  #foldAt: number;

  constructor(store: CheckpointStore, prefix: string, filter: string, limit: number, logger: Logger) {
    this.#store = store;
    this.#prefix = prefix;
    this.#limit = limit;
    this.#foldAt = limit;
    const saved = store.get(prefix);
    const version = (saved as { version?: unknown } | null | undefined)?.version;
    if (typeof version === "number" && version > VERSION) {
      throw new Error(`the bucket's checkpoints have version ${version}, and were written by a later Bulkhead`);
    }
    const summary = summarySchema.safeParse(saved).data;
    // Damage may have taken the entry of an unfinished object, which the horizon would then pass off as read.
    this.#summary = summary?.filter === filter && !store.damaged ? summary : { version: VERSION, filter };
    let unusable = saved !== undefined && summary === undefined;
    for (const key of store.keys(prefix).filter((key) => key !== prefix)) {
      const entry = entrySchema.safeParse(store.get(key)).data;
      if (entry === undefined) store.delete(key);
      else this.#entries.set(key.slice(prefix.length), { modified: entry[0], resumeAt: entry[1], seenIn: 0 });
      unusable ||= entry === undefined;
    }
    if (unusable) logger.warn("some of the bucket's checkpoints cannot be used, so objects may be read again");
    store.set(prefix, this.#summary);
  }

  get size(): number {
    return this.#entries.size;
  }

  get horizon(): number | undefined {
    return this.#summary.horizon;
  }

  /** Starts a listing. Returns the key after which it must go on, if an earlier one has to be completed. */
  begin(now: number): string | undefined {
    const { sweep } = this.#summary;
    this.#pass++;
    this.#began = sweep?.began ?? now;
    this.#whole = sweep === undefined;
    return sweep?.after;
  }

  /**
   * Notes that the object is listed. Returns where to start reading it, or nothing if it is not to be read. One that
   * was begun is completed even if it is no longer `recent`.
   */
  visit({ id, modified }: Mark, wanted: boolean, recent: boolean): number | undefined {
    const entry = this.#entries.get(id);
    if (entry !== undefined) {
      if (recent || entry.resumeAt !== DONE) entry.seenIn = this.#pass;
      return entry.resumeAt === DONE || !wanted ? undefined : entry.resumeAt;
    }
    if (!wanted || !recent || modified <= (this.#summary.horizon ?? -Infinity)) return undefined;
    this.#entries.set(id, { modified, resumeAt: 0, seenIn: this.#pass });
    this.advance(id, 0);
    return 0;
  }

  advance(id: string, resumeAt: number): void {
    const entry = this.#entries.get(id);
    if (entry === undefined || entry.resumeAt === DONE) return;
    entry.resumeAt = resumeAt === DONE ? DONE : Math.max(entry.resumeAt, resumeAt);
    this.#store.set(this.#prefix + id, [entry.modified, entry.resumeAt]);
  }

  finish(id: string): void {
    this.advance(id, DONE);
  }

  /** Every key up to `key` has been visited. Makes room if there are too many entries. */
  listedThrough(key: string): void {
    if (this.#entries.size <= this.#foldAt) return;
    const old = [...this.#entries].filter(
      ([, { modified, resumeAt, seenIn }]) =>
        resumeAt === DONE && seenIn === this.#pass && modified <= this.#began - LATENESS_MS,
    );
    old.sort(([, a], [, b]) => a.modified - b.modified);
    const dropped = old.slice(0, this.#entries.size - Math.floor(this.#limit * 0.75));
    const newest = dropped.at(-1)?.[1].modified;
    if (newest !== undefined) {
      for (const [id] of dropped) this.#forget(id);
      const horizon = Math.max(newest, this.#summary.sweep?.horizon ?? newest);
      this.#summary.sweep = { began: this.#began, after: key, horizon };
      this.#store.set(this.#prefix, this.#summary);
    }
    // Looking again at every page would take quadratic time while nothing can be dropped.
    this.#foldAt = Math.max(this.#limit, Math.floor(this.#entries.size * 1.1));
  }

  /** The listing has reached its end. Returns whether it had started at the first key. */
  end(): boolean {
    this.#foldAt = this.#limit;
    // The sweep ends in this turn, so its key is never saved.
    this.listedThrough("");
    const { sweep, horizon = -Infinity } = this.#summary;
    if (sweep !== undefined) {
      Object.assign(this.#summary, { horizon: Math.max(horizon, sweep.horizon), sweep: undefined });
      this.#store.set(this.#prefix, this.#summary);
    }
    if (this.#whole) for (const [id, { seenIn }] of this.#entries) if (seenIn !== this.#pass) this.#forget(id);
    return this.#whole;
  }

  #forget(id: string): void {
    this.#entries.delete(id);
    this.#store.delete(this.#prefix + id);
  }
}
