import type { Descriptors } from "./descriptors.js";
import { statOpen } from "./disk.js";
import type { Generation } from "./generation.js";
import { type Batch, Harvest, type HarvestContext, type ReadResult } from "./harvest.js";
import type { Notices } from "./notices.js";
import type { Register } from "./register.js";
import { isNamedAfter } from "./rotation-names.js";
import type { Tracker } from "./tracker.js";

/** How long a lost generation waits for a second search, in case the first one met a rotation halfway. */
const SECOND_SEARCH_MS = 100;
/** With `--once`, a file has stopped growing when it has not been written for this long. */
const ONCE_QUIET_MS = 500;

export interface ReadingContext extends HarvestContext {
  readonly once: boolean;
  readonly descriptors: Descriptors;
  readonly notices: Notices;
  readonly register: Register;
  readonly tracker: Tracker;
  /** Asks for a look at a path, because a read found it changed. */
  suspect(path: string): void;
}

/** What the schedule keeps for one generation. */
interface Progress {
  harvest: Harvest | undefined;
  /** With `--once`: the size when it was found. */
  limit: number;
  /** With `--once`: nothing more is read from it. */
  done: boolean;
  /** It has had its second search. */
  searched: boolean;
  /** Waits for this one's end. */
  successor: Generation | undefined;
}

/** Gives files their turns, one block each, and decides when a file is finished. */
export class Reading {
  /** The line of generations that wait for a turn. */
  readonly ready = new Set<Generation>();
  readonly #context: ReadingContext;
  readonly #progress = new WeakMap<Generation, Progress>();
  /** Unpacking takes memory, so gzip files are read one at a time. */
  #unpacking: Generation | undefined;
  readonly #packed = new Set<Generation>();
  /** From the start with `--once`, and otherwise from `finish` on. */
  #once: boolean;
  #paused = false;

  constructor(context: ReadingContext) {
    this.#context = context;
    this.#once = context.once;
  }

  /** From now on reads as `--once` does: each file up to its present size, a last line without a newline included. */
  finish(): void {
    this.#once = true;
    for (const generation of this.#context.ledger.generations.values()) {
      if (generation.lost) continue;
      // No look reaches a removed file, or an old one of a crowded directory.
      const fd = this.#context.descriptors.held(generation);
      this.#of(generation).limit = Math.max(generation.state.size, fd === undefined ? 0 : statOpen(fd).size);
      this.ready.add(generation);
    }
  }

  /** Undoes `finish`. From now on a removed file ends where a read first finds its end. */
  pause(): void {
    this.#paused = true;
    this.#once = false;
    for (const generation of this.#context.ledger.generations.values()) this.#of(generation).done = false;
  }

  /** Whether a turn is due. While paused, that takes a file that no other input could open. */
  get wantsTurn(): boolean {
    return this.ready.size > 0 && (!this.#paused || this.hasNameless);
  }

  get hasNameless(): boolean {
    for (const { location, state } of this.#context.ledger.generations.values())
      if (location === undefined && !state.writtenOff && state.marks.head !== undefined) return true;
    return false;
  }

  /** Takes note that a generation has moved, grown or been lost. */
  changed(generation: Generation): void {
    generation.drained = false;
    if (generation.lost) {
      Object.assign(this.#of(generation), { searched: false, done: false });
      this.#stopUnpacking(generation);
    } else if (generation.state.size > 0) {
      // The first look at it fixes how much of it `--once` reads.
      this.#of(generation).limit ||= generation.state.size;
      this.ready.add(generation);
    }
  }

  /** With `--once`: whether nothing more will come from it. */
  isDone(generation: Generation): boolean {
    if (generation.lost) return generation.state.writtenOff === true;
    const unreadable = this.#context.notices.unreadable.has(generation.location ?? "");
    return unreadable || generation.state.marks.head === undefined || this.#of(generation).done;
  }

  hasBatchesInFlight(generation: Generation): boolean {
    return (this.#of(generation).harvest?.inFlight ?? 0) > 0;
  }

  /** When a generation needs a turn although nothing happens to its file. */
  dueAt(generation: Generation): number {
    const { settings, descriptors } = this.#context;
    const once = this.#once;
    const { state, activeAt } = generation;
    const { harvest, done, searched } = this.#of(generation);
    if (generation.lost) return state.writtenOff ? Infinity : activeAt + (searched ? 0 : SECOND_SEARCH_MS);
    if (!generation.drained || done) return Infinity;
    if (state.gzip && state.length === undefined) return activeAt + settings.close.settleMs;
    const holding = harvest?.holding === true;
    let quietMs = holding || once || descriptors.held(generation) !== undefined ? this.#finishMs(generation) : Infinity;
    if (holding)
      quietMs = Math.min(quietMs, harvest.timeoutMs(), (harvest.unfinished && settings.idleFlushMs) || Infinity);
    return activeAt + quietMs;
  }

  /** One read of the first in line, and whatever follows from finding its end. */
  async turn(): Promise<Batch | undefined> {
    const [generation] = this.ready;
    if (generation === undefined) return undefined;
    this.ready.delete(generation);
    const { state } = generation;
    const progress = this.#of(generation);
    if (!this.#context.ledger.generations.has(generation.serial)) return undefined;
    if (generation.lost ? !this.#isBeyondHope(generation) : state.marks.head === undefined) return undefined;
    if (!this.#mayBegin(generation)) return undefined;
    progress.harvest ??= new Harvest(generation, this.#context);
    const { harvest } = progress;
    if (generation.lost) return this.#writeOff(generation, harvest);

    let result: ReadResult | undefined;
    try {
      result = progress.done ? "nothing" : await this.#read(generation, harvest);
    } catch (error) {
      this.#context.notices.cannotRead(generation.location ?? state.target, error);
      this.#stopUnpacking(generation);
      if (generation.location === undefined) this.#context.register.lose(generation);
      // The next look tries again.
      this.#context.descriptors.close(generation);
      generation.changed = undefined;
      progress.done = this.#once;
      return harvest.batch(this.#handOver(generation, harvest));
    }
    if (result === undefined) return undefined;
    if (result === "other") {
      const { location } = generation;
      this.#context.register.lose(generation, "overwritten");
      this.#context.tracker.check(location === undefined ? [] : [location], [generation]);
      return undefined;
    }
    if (result === "more") {
      // What is written during `--once` is for the next run; a file that keeps growing must not keep this one going.
      progress.done = this.#once && !state.gzip && harvest.position > progress.limit && !state.rotated;
      if (!progress.done) this.ready.add(generation);
      return harvest.batch();
    }
    generation.drained = true;
    const also = this.#handOver(generation, harvest);
    this.#rest(generation, harvest);
    return harvest.batch(also);
  }

  close(): void {
    if (this.#unpacking !== undefined) this.#stopUnpacking(this.#unpacking);
  }

  #of(generation: Generation): Progress {
    let progress = this.#progress.get(generation);
    if (progress === undefined) {
      progress = { harvest: undefined, limit: 0, done: false, searched: false, successor: undefined };
      this.#progress.set(generation, progress);
    }
    return progress;
  }

  /** Nothing if the generation cannot be read now; something else brings it back. */
  async #read(generation: Generation, harvest: Harvest): Promise<ReadResult | undefined> {
    const { descriptors, suspect } = this.#context;
    const { gzip, length } = generation.state;
    if (gzip && length !== undefined && harvest.position >= length && this.#unpacking !== generation) return "nothing";
    if (gzip && (this.#unpacking ?? generation) !== generation) {
      this.#packed.add(generation);
      return undefined;
    }
    const fd = descriptors.get(generation);
    if (fd === undefined) {
      this.#stopUnpacking(generation);
      generation.changed = undefined;
      suspect(generation.location ?? generation.state.target);
      return undefined;
    }
    if (!gzip) {
      // Nothing else looks at a removed file, and the bytes behind must stay known.
      if (generation.location === undefined) generation.state.size = Math.max(generation.state.size, statOpen(fd).size);
      return harvest.read(fd);
    }
    this.#unpacking = generation;
    const result = await harvest.unpack(fd);
    if (result === "more") return result;
    this.#stopUnpacking(generation);
    generation.activeAt = performance.now();
    return result;
  }

  #stopUnpacking(generation: Generation): void {
    if (this.#unpacking === generation) {
      this.#of(generation).harvest?.closeStream();
      this.#unpacking = undefined;
    }
    if (this.#unpacking !== undefined) return;
    for (const waiting of this.#packed) this.ready.add(waiting);
    this.#packed.clear();
  }

  /** A file that took another's name waits until that one has been read to its end. */
  #mayBegin(generation: Generation): boolean {
    const { ledger } = this.#context;
    const before = generation.released ? undefined : ledger.generations.get(generation.state.follows ?? 0);
    if (before === undefined || before.state.writtenOff) return true;
    const progress = this.#of(before);
    // Only one can take over its fragments, and no other may be left waiting.
    if ((progress.successor ?? generation) !== generation) return true;
    progress.successor = generation;
    if (!before.lost) this.ready.add(before);
    return false;
  }

  /** Lets the successor begin, with the records that are still open. Returns what to do when that is safe. */
  #handOver(generation: Generation, harvest: Harvest): (() => void) | undefined {
    const progress = this.#of(generation);
    const next = progress.successor ?? this.#unstartedSuccessor(generation, harvest);
    if (next === undefined) return undefined;
    progress.successor = undefined;
    next.released = true;
    this.ready.add(next);
    const fragments = next.state.offset === 0 ? harvest.takeFragments() : [];
    if (fragments.length > 0) {
      const following = this.#of(next);
      following.harvest ??= new Harvest(next, this.#context);
      following.harvest.restore(fragments);
    }
    return () => {
      if (fragments.length > 0) Object.assign(next.state, { carry: fragments, offset: -1 });
      next.state.follows = undefined;
      this.#context.ledger.save(next);
    };
  }

  /** A successor that has not had a turn yet must get the open records too. */
  #unstartedSuccessor(generation: Generation, harvest: Harvest): Generation | undefined {
    if (!this.#context.settings.fragmented || !harvest.holding || !(generation.lost || generation.state.rotated))
      return undefined;
    for (const other of this.#context.ledger.generations.values()) {
      if (other.state.follows === generation.serial && !other.released) return other;
    }
    return undefined;
  }

  /** Only a read that has just found the end leads here, so time spent blocked never counts as quiet. */
  #rest(generation: Generation, harvest: Harvest): void {
    const { settings, descriptors } = this.#context;
    const once = this.#once;
    const { state } = generation;
    const progress = this.#of(generation);
    if (state.gzip && state.length === undefined) return;
    const quietMs = performance.now() - generation.activeAt;
    if (quietMs >= this.#finishMs(generation)) {
      harvest.flushLine();
      harvest.flushRecords();
      descriptors.close(generation);
      progress.done = once;
      if (generation.location === undefined) {
        this.#context.register.lose(generation);
        this.#context.tracker.check([], [generation]);
      }
    } else if (once && harvest.position > progress.limit) {
      // It is still growing, so its last line is left for the next run.
      progress.done = true;
    } else {
      if (settings.idleFlushMs > 0 && quietMs >= settings.idleFlushMs) harvest.flushLine();
      harvest.flushRecords(quietMs);
    }
  }

  /** After how much quiet the file is finished. */
  #finishMs(generation: Generation): number {
    const { settings } = this.#context;
    const { close } = settings;
    const { gzip, rotated, modified } = generation.state;
    // Open fragments wait for the next file, which may have no content yet.
    if (close.atEnd || (gzip && !(settings.fragmented && this.#of(generation).harvest?.holding))) return 0;
    if (this.#paused && generation.location === undefined) return 0;
    if (this.#once) {
      const { harvest, limit } = this.#of(generation);
      const stale = Date.now() - modified >= ONCE_QUIET_MS && (harvest?.position ?? 0) <= limit;
      return stale || !harvest?.holding ? 0 : ONCE_QUIET_MS;
    }
    const inactiveMs = close.inactiveMs || Infinity;
    const kept = generation.location === undefined && close.removed === false;
    return (rotated || gzip) && !kept ? Math.min(close.settleMs, inactiveMs) : inactiveMs;
  }

  /** True after its second search, unless a file may yet turn out to be its copy. */
  #isBeyondHope(generation: Generation): boolean {
    if (generation.state.writtenOff || performance.now() < this.dueAt(generation)) return false;
    return !this.#awaitsVerdict(generation) && this.#of(generation).searched;
  }

  /** Whether an undecided file may be its copy. That one may be renamed before the verdict, so a search must follow. */
  #awaitsVerdict(generation: Generation): boolean {
    const { target } = generation.state;
    for (const path of this.#context.tracker.admission.undecided) {
      if (path !== target && !isNamedAfter(path, target)) continue;
      generation.activeAt = performance.now();
      this.#of(generation).searched = false;
      return true;
    }
    return false;
  }

  /** Gives the lost generations that are due their second search, all in one look. */
  searchAgain(generations: readonly Generation[]): void {
    const due = generations.filter((generation) => generation.lost && !this.#of(generation).searched);
    if (due.length > 0) this.#context.tracker.check([], due);
    for (const generation of due) this.#of(generation).searched = generation.lost && !this.#awaitsVerdict(generation);
  }

  #writeOff(generation: Generation, harvest: Harvest): Batch | undefined {
    const { logger, count, ledger } = this.#context;
    const { state } = generation;
    const unread = generation.bytesAfter(harvest.position);
    if (unread > 0) {
      const fate = state.overwritten
        ? "truncated or overwritten"
        : state.abandoned
          ? "renamed or left out of the paths"
          : "removed";
      count("bytes_lost", unread);
      // A copy of a file that was never opened cannot be recognised, and is read as a new file.
      const proviso = state.marks.head === undefined ? " unless a rotated copy holds them" : "";
      logger.warn(`${state.path} was ${fate} with ${unread} bytes known to be unread, which are lost${proviso}`);
    }
    if (state.overwritten) count("files_truncated");
    state.writtenOff = true;
    if (!state.gzip) state.size -= unread;
    ledger.save(generation);
    harvest.flushLine();
    const also = this.#handOver(generation, harvest);
    harvest.flushRecords();
    return harvest.batch(also);
  }
}
