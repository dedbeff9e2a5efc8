import { StoppedError } from "../../component/errors.js";
import { MAX_TIMER_MS } from "../../component/sleep.js";
import type { Tuning } from "../../config/settings.js";
import { Courier, type Route } from "../delivery/courier.js";
import type { Outcomes, QueueFlow } from "../routes.js";
import { Waiters } from "../stopping.js";
import { type Chunk, type Header, Relayed, Unencodable } from "./chunk.js";
import { RecordList, type Slice } from "./record-list.js";

/** A place in the lane: how many events and bytes came before it. */
interface Mark {
  events: number;
  bytes: number;
}

interface Admission extends Readonly<Mark> {
  resolve(): void;
  reject(error: Error): void;
  next: Admission | undefined;
}

export interface LaneOptions {
  /** The events are on disk too, so a stop need not insist on a failing destination. */
  readonly durable: boolean;
  /** An attempt has failed. */
  onFailure?(): void;
}

/**
 * The encoded events that wait for one exporter, in order. The limits are a window that starts at the oldest
 * unconfirmed event: only what is inside may be sent, and whoever added more waits until it is inside too.
 */
export class Lane {
  readonly route: Route;
  readonly #tuning: Tuning;
  readonly #courier: Courier;
  readonly #confirmed: Mark = { events: 0, bytes: 0 };
  readonly #sent: Mark = { events: 0, bytes: 0 };
  readonly #end: Mark = { events: 0, bytes: 0 };
  readonly #waiters = new Waiters();
  readonly #onlyCopies = new WeakSet<Chunk>();
  readonly #isDrained = (): boolean => this.#oldest === undefined || (this.#halted && this.#inFlight === 0);
  /** Those who wait for room, as a linked list: taking the first of a long array moves all the others. */
  #firstWaiting: Admission | undefined;
  #lastWaiting: Admission | undefined;
  #oldest: Chunk | undefined;
  #unsent: Chunk | undefined;
  #newest: Chunk | undefined;
  #inFlight = 0;
  #flushThrough = 0;
  #timer: NodeJS.Timeout | undefined;
  #halted = false;
  /** The last attempt failed, or has taken too long. */
  failing = false;

  constructor(route: Route, tuning: Tuning, { durable, onFailure }: LaneOptions) {
    this.route = route;
    this.#tuning = tuning;
    this.#courier = new Courier(route, durable, {
      settled: () => this.#advance(),
      attempted: (failed) => {
        this.failing = failed;
        if (failed) onFailure?.();
      },
    });
    route.signals.stopping.addEventListener("abort", () => this.#pump());
    route.signals.expired.addEventListener("abort", () => this.halt());
  }

  /** Events added and not yet confirmed in order. */
  get backlog(): number {
    return this.#end.events - this.#confirmed.events;
  }

  get outcomes(): Outcomes {
    return this.#courier.outcomes;
  }

  flow(): QueueFlow {
    let queued = 0;
    for (let chunk = this.#oldest; chunk !== undefined; chunk = chunk.next) queued += chunk.unsettled;
    const bytes = this.#oldest === undefined ? 0 : this.#end.bytes - this.#confirmed.bytes;
    const queue = { type: "memory", bytes, maxBytes: this.#tuning.bytes, maxEvents: this.#tuning.events } as const;
    return { ...this.outcomes, recovered: 0, queued, queue };
  }

  get full(): boolean {
    return this.#firstWaiting !== undefined;
  }

  /** Resolves when the chunks are inside the window. */
  add(chunks: readonly Chunk[], onlyCopy = false): Promise<void> {
    for (const chunk of chunks) {
      if (onlyCopy) this.#onlyCopies.add(chunk);
      this.#end.bytes += chunk.headerBytes;
      chunk.eventsBefore = this.#end.events;
      chunk.bytesBefore = this.#end.bytes;
      this.#end.events += chunk.count;
      this.#end.bytes += chunk.offsetOf(chunk.count);
      if (this.#newest !== undefined) this.#newest.next = chunk;
      this.#newest = chunk;
      this.#oldest ??= chunk;
      this.#unsent ??= chunk;
    }
    if (this.#halted) return Promise.reject(stopped());
    const admitted = this.#inWindow(this.#end) ? Promise.resolve() : this.#waitForRoom();
    this.#advance();
    return admitted;
  }

  flush(): void {
    this.#flushThrough = this.#end.events;
    this.#pump();
  }

  /** Resolves when all is confirmed, or when the lane has halted and its last request has ended. */
  drained(): Promise<void> {
    return this.#waiters.until(this.#isDrained);
  }

  /** Gives up the oldest chunk, and returns how many events that cost. A request under way is not repeated. */
  shedOldest(): number {
    const count = this.#oldest?.settle(0, this.#oldest.count) ?? 0;
    this.#advance();
    return count;
  }

  /** After `halt`: makes dead letters of the unconfirmed events that exist nowhere else. */
  async salvage(signal: AbortSignal): Promise<void> {
    const slices: Slice[] = [];
    for (let chunk = this.#oldest; chunk !== undefined; chunk = chunk.next) {
      if (this.#onlyCopies.has(chunk)) slices.push(...RecordList.runsOf(chunk).flatMap((run) => run.slices));
    }
    const records = new RecordList(slices).unsettled();
    if (records.count > 0) await this.#courier.salvage(records, signal);
  }

  /** Starts no more requests. */
  halt(): void {
    this.#halted = true;
    this.#clearTimer();
    const error = this.#firstWaiting && stopped();
    while (error && this.#firstWaiting !== undefined) this.#nextWaiting(this.#firstWaiting).reject(error);
    this.#waiters.check();
  }

  #waitForRoom(): Promise<void> {
    return new Promise((resolve, reject) => {
      const admission = { events: this.#end.events, bytes: this.#end.bytes, resolve, reject, next: undefined };
      if (this.#lastWaiting !== undefined) this.#lastWaiting.next = admission;
      this.#lastWaiting = admission;
      this.#firstWaiting ??= admission;
    });
  }

  #nextWaiting(first: Admission): Admission {
    this.#firstWaiting = first.next;
    if (first.next === undefined) this.#lastWaiting = undefined;
    return first;
  }

  /** A lone event passes whatever its size. */
  #inWindow({ events, bytes }: Readonly<Mark>): boolean {
    const count = events - this.#confirmed.events;
    return count <= 1 || (count <= this.#tuning.events && bytes - this.#confirmed.bytes <= this.#tuning.bytes);
  }

  /** Moves the window past what is settled. */
  #advance(): void {
    for (let chunk = this.#oldest; chunk !== undefined; chunk = this.#oldest) {
      const { settled, count, eventsBefore, bytesBefore } = chunk;
      if (eventsBefore + settled > this.#confirmed.events || count === 0) chunk.progress(settled);
      this.#confirmed.events = eventsBefore + settled;
      this.#confirmed.bytes = bytesBefore + chunk.offsetOf(settled);
      if (settled < count) break;
      this.#oldest = chunk.next;
      if (this.#newest === chunk) this.#newest = undefined;
      if (this.#unsent === chunk) this.#unsent = chunk.next;
      // A request under way may still hold this chunk, and must not keep all later ones alive through it.
      chunk.next = undefined;
      chunk.release();
    }
    if (this.#sent.events <= this.#confirmed.events) Object.assign(this.#sent, this.#confirmed);
    while (this.#firstWaiting !== undefined && this.#inWindow(this.#firstWaiting)) {
      this.#nextWaiting(this.#firstWaiting).resolve();
    }
    this.#pump();
    this.#waiters.check();
  }

  #pump(): void {
    while (!this.#halted && this.#inFlight < this.#tuning.concurrency && this.#due()) {
      const records = this.#take();
      if (records.count === 0) break;
      void this.#send(records);
    }
    if (this.#halted || Math.max(this.#sent.events, this.#flushThrough) === this.#end.events) {
      this.#clearTimer();
    } else if (this.#tuning.flushTimeoutMs > 0) {
      this.#timer ??= setTimeout(() => this.flush(), Math.min(this.#tuning.flushTimeoutMs, MAX_TIMER_MS));
    }
  }

  #due(): boolean {
    const { events, flushEvents, flushBytes, flushTimeoutMs, requestEvents, requestBytes } = this.#tuning;
    const ready = Math.min(this.#end.events, this.#confirmed.events + events) - this.#sent.events;
    if (ready <= 0) return false;
    return (
      ready >= Math.min(flushEvents, requestEvents) ||
      this.#end.bytes - this.#sent.bytes >= Math.min(flushBytes, requestBytes) ||
      this.#flushThrough > this.#sent.events ||
      flushTimeoutMs === 0 ||
      (this.full && this.#inFlight === 0) ||
      this.route.signals.stopping.aborted
    );
  }

  /** The next request: events, or payloads, or one event that could not be encoded. */
  #take(): RecordList {
    const [tuning, sent, confirmed] = [this.#tuning, this.#sent, this.#confirmed];
    const lastEvent = Math.min(sent.events + tuning.requestEvents, confirmed.events + tuning.events);
    const lastByte = Math.min(sent.bytes + tuning.requestBytes, confirmed.bytes + tuning.bytes);
    const slices: Slice[] = [];
    for (let chunk = this.#unsent; chunk !== undefined; chunk = this.#unsent) {
      const from = sent.events - chunk.eventsBefore;
      if (from === chunk.count) {
        this.#unsent = chunk.next;
        continue;
      }
      const { header, to: runEnd } = chunk.runAt(from);
      const [first] = slices;
      if (first !== undefined && !goTogether(first.header, header)) break;
      const least = header instanceof Relayed ? chunk.count : from + 1;
      let to = Math.min(runEnd, lastEvent - chunk.eventsBefore, chunk.countWithin(lastByte - chunk.bytesBefore));
      if (to < least) {
        // What cannot be cut goes alone, and if it is larger than the window, once it is the oldest.
        const end = { events: chunk.eventsBefore + least, bytes: chunk.bytesBefore + chunk.offsetOf(least) };
        if (first !== undefined || (sent.events > confirmed.events && !this.#inWindow(end))) break;
        to = least;
      }
      slices.push({ chunk, from, to, header });
      sent.events = chunk.eventsBefore + to;
      sent.bytes = chunk.bytesBefore + chunk.offsetOf(to);
    }
    return new RecordList(slices);
  }

  async #send(records: RecordList): Promise<void> {
    this.#inFlight++;
    for (const { chunk } of records.slices) chunk.hold();
    const finished = await this.#courier.deliver(records);
    for (const { chunk } of records.slices) chunk.release();
    this.#inFlight--;
    if (finished) this.#advance();
    else this.halt();
  }

  #clearTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

function goTogether(a: Header, b: Header): boolean {
  return !(a instanceof Unencodable || b instanceof Unencodable) && a instanceof Relayed === b instanceof Relayed;
}

function stopped(): StoppedError {
  return new StoppedError("the receiver stopped before the queue had room");
}
