import { dirname } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { describeError, StoppedError } from "../../component/errors.js";
import type { ReceiverContext } from "../../component/receiver.js";
import type { Fields } from "../../component/value.js";
import type { Commons } from "./commons.js";
import { Descriptors } from "./descriptors.js";
import { isDirectory, statOpen } from "./disk.js";
import type { Generation } from "./generation.js";
import type { Globs } from "./globs.js";
import type { Batch } from "./harvest.js";
import type { Ledger } from "./ledger.js";
import { WINDOW } from "./marks.js";
import { Notices } from "./notices.js";
import { Reading } from "./reading.js";
import { Register } from "./register.js";
import type { StartRules } from "./starting-point.js";
import { Tracker } from "./tracker.js";
import { DirectoryWatcher } from "./watcher.js";

/** Events and timers are gathered for at least this long, so that a busy writer is read in blocks. */
const GATHER_MS = 15;
const UNDECIDED_MS = 50;
/** After a look, the next of its kind waits this many times as long as it took, which leaves time for reading. */
const REST_FACTOR = Object.freeze({ scan: 4, check: 1 });
const SWEEP_MS_PER_FILE = 0.01;
/** This many events about files that already wait for a look are a flood. */
const FLOOD_EVENTS = 30;
const FLOOD_PAUSE_MS = 50;
const MAX_LISTED = 100;
/** A runtime may write a container's last lines just after it has reported its end. */
const LAST_LINES_MS = 250;
/** How old the shared listing of a crowded directory may be. It matters only where events are missed. */
const LISTING_MS = 1000;

interface TailerParts extends Pick<StartRules, "settings" | "codec" | "inherited"> {
  readonly context: ReceiverContext;
  readonly ledger: Ledger;
  readonly globs: Globs;
  readonly commons: Commons;
}

/** One loop that looks, reads and publishes in turn. Events and timers only leave notes for it. */
export class Tailer {
  /** Resolves when every file is closed. */
  ended: Promise<void> = Promise.resolve();
  readonly #parts: TailerParts;
  readonly #notices: Notices;
  readonly #descriptors: Descriptors;
  readonly #reading: Reading;
  readonly #register: Register;
  readonly #tracker: Tracker;
  readonly #watcher: DirectoryWatcher | undefined;
  readonly #suspects = new Set<string>();
  readonly #polls = new WeakMap<Generation, { readonly activeAt: number; delayMs: number; at: number }>();
  readonly #halt = new AbortController();
  /** The link that leads to each target, so that a file made anew behind a link is noticed. */
  readonly #links = new Map<string, string>();
  #watched = new Set<string>();
  #scanAt = 0;
  #checkAt = Infinity;
  #sweepAt = 0;
  #restUntil = { scan: 0, check: 0, sweep: 0 };
  #repeats = 0;
  /** From when a scan that finds nothing says so, once. */
  #warnAt: number;
  /** The least that a scan has taken lately; a busy machine makes single ones look long. */
  #scanCostMs = Infinity;
  /** It reads what is there and ends: from the start with `--once`, and otherwise from `#finishAt` on. */
  #once: boolean;
  #finishAt = Infinity;
  #publishing = false;
  /** Batches that are not acknowledged yet. */
  #unsafe = 0;
  /** Those who wait for `pause`. */
  readonly #pausers: (() => void)[] = [];
  #failure: { readonly error: unknown } | undefined;
  #wake: (() => void) | undefined;

  constructor(parts: TailerParts) {
    const { settings, context, ledger, globs, commons } = parts;
    const { logger, once } = context;
    const count = (name: string, amount?: number): void => context.count(name, amount);
    this.#parts = parts;
    this.#once = once;
    // A container is often reported just before its log exists.
    this.#warnAt = context.discovered && !once ? performance.now() + settings.scanMs : 0;
    this.#notices = new Notices(context);
    this.#descriptors = new Descriptors(settings.maxOpen);
    const shared = { ...parts, logger, count, notices: this.#notices, descriptors: this.#descriptors };
    const buffer = commons.buffer(settings.readBytes + WINDOW);
    const register = new Register({ ...shared, changed: (generation) => this.#changed(generation) });
    const since = { since_first_start: ledger.firstStart, since_last_start: Date.now(), off: -Infinity };
    const inactiveBefore = since[settings.ignoreInactive ?? "off"];
    const tracker = new Tracker({ ...shared, register, inactiveBefore, signal: this.#halt.signal });
    this.#register = register;
    this.#tracker = tracker;
    this.#reading = new Reading({ ...shared, register, tracker, once, buffer, suspect: (path) => this.#suspect(path) });
    if (once) return;
    this.#watcher = new DirectoryWatcher(
      {
        changed: (path, named) => this.#noticed(path, named),
        unsure: () => this.#scanSoon(),
        failed: (_directory, error) =>
          this.#notices.once("watch_errors", "", `changes are found by polling only: ${describeError(error)}`),
      },
      (directory, node, listener) => {
        const literals = context.discovered ? globs.literalsIn(directory) : undefined;
        return literals && commons.directories.watch(directory, node, literals, listener);
      },
    );
  }

  /** Makes `run` return when what is there has been read. */
  finish(): void {
    if (!this.#once) this.#finishAt = Math.min(this.#finishAt, performance.now() + LAST_LINES_MS);
    this.#wake?.();
  }

  /** Goes on following its files and holding them open, but reads only if one of them is removed. */
  pause(): Promise<void> {
    this.#once = false;
    this.#finishAt = Infinity;
    this.#scanAt = 0;
    this.#reading.pause();
    this.#sweepSoon();
    this.#wake?.();
    return Promise.race([this.ended, new Promise<void>((resolve) => this.#pausers.push(resolve))]);
  }

  run(): Promise<void> {
    const { signal } = this.#parts.context;
    const wake = (): void => this.#wake?.();
    signal.addEventListener("abort", wake);
    const running = this.#loop().finally(async () => {
      signal.removeEventListener("abort", wake);
      this.#halt.abort();
      this.#watcher?.close();
      this.#reading.close();
      await this.#tracker.admission.identifier.idle();
      this.#descriptors.closeAll();
    });
    this.ended = running.catch(() => {});
    return running;
  }

  status(): Fields {
    const generations = [...this.#parts.ledger.generations.values()];
    const behind = generations
      .map((generation) => ({ path: generation.location ?? generation.state.path, bytes: generation.behind() }))
      .filter(({ bytes }) => bytes > 0)
      .sort((a, b) => b.bytes - a.bytes);
    return {
      files: generations.filter((generation) => !generation.lost).length,
      open_files: this.#descriptors.size,
      bytes_behind: behind.reduce((sum, { bytes }) => sum + bytes, 0),
      behind: behind.slice(0, MAX_LISTED),
    };
  }

  async #loop(): Promise<void> {
    const { signal, once } = this.#parts.context;
    while (!signal.aborted) {
      if (this.#failure !== undefined) throw this.#failure.error;
      if (performance.now() >= this.#finishAt) this.#lookLast();
      if (performance.now() >= this.#scanAt) this.#scan(LISTING_MS);
      if (performance.now() >= this.#checkAt) this.#check();
      if (performance.now() >= this.#sweepAt) this.#sweep();
      if (!this.#publishing && this.#reading.wantsTurn) {
        const batch = await this.#reading.turn();
        if (batch !== undefined && !signal.aborted) this.#publish(batch);
        this.#sweepSoon();
        this.#planCheck();
        await nextTurn();
      } else if (this.#once && !this.#publishing && this.#isFinished()) {
        const { size } = this.#notices.unreadable;
        if (once && size > 0) throw new Error(`${size} of the files could not be read`);
        return;
      } else {
        if (this.#unsafe === 0 && this.#pausers.length > 0 && !this.#reading.hasNameless)
          for (const resolve of this.#pausers.splice(0)) resolve();
        await this.#sleep(Math.min(this.#scanAt, this.#checkAt, this.#sweepAt, this.#finishAt));
      }
    }
  }

  #lookLast(): void {
    this.#finishAt = Infinity;
    this.#scan(LAST_LINES_MS);
    this.#once = true;
    this.#scanAt = Infinity;
    this.#watcher?.close();
    this.#reading.finish();
    this.#sweepSoon();
  }

  #sleep(until: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#wake = undefined;
        resolve();
      };
      const timer = setTimeout(wake, Math.min(Math.max(1, Math.ceil(until - performance.now())), 60_000));
      this.#wake = wake;
    });
  }

  /** Does not wait for the queue: rotations must be followed while it is full. */
  #publish({ events, acknowledgement }: Batch): void {
    const done = (): void => {
      this.#publishing = false;
      this.#wake?.();
    };
    const safe: typeof acknowledgement.safe = () => {
      if (--this.#unsafe === 0 && (this.#once || this.#pausers.length > 0)) this.#wake?.();
      return acknowledgement.safe();
    };
    this.#publishing = true;
    this.#unsafe++;
    this.#parts.context.publish(events, { ...acknowledgement, safe }).then(done, (error: unknown) => {
      if (!(error instanceof StoppedError)) this.#failure = { error };
      if (this.#failure !== undefined) done();
    });
  }

  #isFinished(): boolean {
    // Its container may start again before the queue has room, and then its files must be followed again.
    if (this.#checkAt < Infinity || (this.#unsafe > 0 && !this.#parts.context.once)) return false;
    for (const generation of this.#parts.ledger.generations.values())
      if (!this.#reading.isDone(generation)) return false;
    return true;
  }

  #changed(generation: Generation): void {
    this.#reading.changed(generation);
    this.#sweepSoon();
    if (this.#watcher === undefined || this.#once) return;
    const directory = dirname(generation.state.target);
    if (generation.location === undefined) {
      this.#watcher.doubt(directory);
      return;
    }
    if (generation.location !== generation.state.target) this.#links.set(generation.state.target, generation.location);
    if (this.#watched.size < this.#watched.add(directory).size) this.#watcher.add(directory);
  }

  #noticed(path: string, named: boolean): void {
    if (!named && this.#suspects.has(path)) {
      if (++this.#repeats === FLOOD_EVENTS && this.#scanCostMs < GATHER_MS / 4) this.#dodgeFlood();
      return;
    }
    const { globs } = this.#parts;
    const known = this.#register.live.at(path);
    if (known !== undefined) known.changed = undefined;
    if (known !== undefined || globs.matches(path)) this.#suspect(known?.location ?? path);
    const link = this.#links.get(path);
    if (link !== undefined) this.#suspect(link);
    if (named && known === undefined && globs.leadsOn(path) && isDirectory(path)) this.#scanSoon();
  }

  /** A writer that never pauses causes an event for each line. Where a scan is cheap, that costs less than they do. */
  #dodgeFlood(): void {
    this.#watcher?.close();
    this.#scanAt = performance.now() + FLOOD_PAUSE_MS;
    this.#wake?.();
  }

  #suspect(path: string): void {
    this.#suspects.add(path);
    if (this.#checkAt <= this.#restUntil.check) return;
    this.#checkAt = this.#restUntil.check;
    this.#wake?.();
  }

  #scanSoon(): void {
    this.#scanAt = Math.min(this.#scanAt, this.#restUntil.scan);
    this.#wake?.();
  }

  #sweepSoon(): void {
    this.#sweepAt = Math.min(this.#sweepAt, this.#restUntil.sweep);
  }

  #rest(task: "scan" | "check", began: number): void {
    const now = performance.now();
    this.#restUntil[task] = now + Math.max(GATHER_MS, (now - began) * REST_FACTOR[task]);
  }

  #scan(listingMs: number): void {
    const began = performance.now();
    const { globs, ledger, settings, context, commons } = this.#parts;
    const discovered = context.discovered === true;
    this.#notices.unreadable.clear();
    const { paths, directories } = globs.walk(
      (directory, error) => this.#notices.cannotRead(directory, error),
      discovered ? (...where) => commons.directories.list(...where, listingMs) : undefined,
    );
    for (const { location, state } of ledger.generations.values()) {
      if (location !== undefined) directories.add(dirname(state.target));
    }
    const walked = new Set(paths);
    const newest = new Map(Array.from(this.#links, ([target, link]) => [link, target]));
    for (const [target, link] of this.#links)
      if (!walked.has(link) || newest.get(link) !== target) this.#links.delete(target);
    this.#watched = directories;
    // A file that came between listing a directory and watching it would wait for the next scan.
    const added = this.#watcher?.watchOnly(directories);
    this.#tracker.scan(walked);
    ledger.markStarted(discovered);
    const found = ledger.generations.size + this.#tracker.admission.undecided.size + this.#notices.unreadable.size;
    if (found > 0 || began >= this.#warnAt) {
      if (found === 0)
        context.logger.warn(`no file to read${context.once ? "" : " yet"} at ${settings.paths.join(", ")}`);
      this.#warnAt = Infinity;
    }
    this.#rest("scan", began);
    this.#scanCostMs = Math.min(2 * this.#scanCostMs, performance.now() - began);
    this.#repeats = 0;
    this.#scanAt = context.once ? Infinity : added ? this.#restUntil.scan : performance.now() + settings.scanMs;
    this.#planCheck();
  }

  #check(): void {
    const began = performance.now();
    const paths = [...this.#suspects];
    this.#suspects.clear();
    this.#repeats = 0;
    this.#checkAt = Infinity;
    this.#tracker.check(paths);
    this.#rest("check", began);
    this.#planCheck();
  }

  #planCheck(): void {
    if (this.#tracker.admission.undecided.size === 0) return;
    this.#checkAt = Math.min(this.#checkAt, Math.max(this.#restUntil.check, performance.now() + UNDECIDED_MS));
  }

  /** Goes over all generations for whatever is due by the clock. */
  #sweep(): void {
    const now = performance.now();
    const due: Generation[] = [];
    let next = Infinity;
    for (const generation of this.#parts.ledger.generations.values()) {
      next = Math.min(next, generation.lost ? this.#expire(generation, now) : this.#tend(generation, now));
      if (this.#reading.ready.has(generation)) continue;
      const at = this.#reading.dueAt(generation);
      if (at <= now) due.push(generation);
      else next = Math.min(next, at);
    }
    this.#restUntil.sweep = now + Math.max(GATHER_MS, this.#parts.ledger.generations.size * SWEEP_MS_PER_FILE);
    this.#sweepAt = Math.max(next, this.#restUntil.sweep);
    this.#reading.searchAgain(due);
    for (const generation of due) this.#reading.ready.add(generation);
    this.#planCheck();
  }

  /** Polls an open file, ever more rarely while it is quiet, and ends its time if that is limited. Returns when next. */
  #tend(generation: Generation, now: number): number {
    const { poll, close } = this.#parts.settings;
    const since = this.#descriptors.openSince(generation);
    if (since === undefined || this.#once) return Infinity;
    const closeAt = since + (close.afterMs || Infinity);
    if (closeAt <= now) {
      this.#descriptors.close(generation);
      if (generation.location === undefined) this.#register.lose(generation);
      return now;
    }
    let plan = this.#polls.get(generation);
    if (plan?.activeAt !== generation.activeAt) {
      plan = { activeAt: generation.activeAt, delayMs: poll.firstMs, at: generation.activeAt + poll.firstMs };
      this.#polls.set(generation, plan);
    }
    if (plan.at <= now) {
      if (generation.location === undefined) this.#reading.ready.add(generation);
      else if (!this.#isUnchanged(generation)) this.#suspect(generation.location);
      plan.delayMs = Math.min(plan.delayMs * poll.factor, poll.maxMs);
      // Polls fall on common ticks, so that many files cost few wake-ups.
      const tick = plan.delayMs / 4;
      plan.at = Math.ceil((now + plan.delayMs - tick) / tick) * tick;
    }
    return Math.min(plan.at, closeAt);
  }

  /** Much cheaper than a look. A rename or a removal moves the change time too. */
  #isUnchanged(generation: Generation): boolean {
    try {
      const { size, changed } = statOpen(this.#descriptors.held(generation) as number);
      return size === generation.state.size && changed === generation.changed;
    } catch {
      return false;
    }
  }

  /** Forgets a lost generation when its time is up. Returns when that is. */
  #expire(generation: Generation, now: number): number {
    const { cleanRemoved, cleanInactiveMs, scanMs } = this.#parts.settings;
    const { writtenOff, lostAt = 0, modified, overwritten, marks } = generation.state;
    if (!writtenOff) return Infinity;
    const briefly = cleanRemoved || overwritten || marks.head === undefined;
    const at = Math.min(briefly ? lostAt + 2 * scanMs : Infinity, modified + (cleanInactiveMs || Infinity));
    if (at > Date.now()) return now + at - Date.now();
    if (this.#reading.hasBatchesInFlight(generation)) return now + 1000;
    this.#register.forget(generation);
    return Infinity;
  }
}
