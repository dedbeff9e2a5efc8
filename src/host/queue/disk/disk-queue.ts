import { describeError } from "../../../component/errors.js";
import type { DiskSettings } from "../../../config/settings.js";
import { lockDirectory } from "../../data-directory.js";
import { isDiskFull } from "../../disk-full.js";
import type { FileLock } from "../../file-lock.js";
import type { QueueFlow } from "../../routes.js";
import type { Deadline } from "../../stopping.js";
import { DROP_GRACE_MS } from "../overflow.js";
import type { Batch, Progress, Queue, QueueContext } from "../queue.js";
import { DamageLog } from "./damage.js";
import { Intake } from "./intake.js";
import { takeInventory } from "./inventory.js";
import { PositionFile, type Positions } from "./positions.js";
import { Reader } from "./reader.js";
import { repairTail, unlockSegments } from "./recovery.js";
import { SegmentLog } from "./segment-log.js";

const RETRY_MS = 250;
/** A delivered segment that has not grown for this long is freed, full or not. */
const IDLE_MS = 2000;

interface Opened {
  readonly log: SegmentLog;
  readonly positionFile: PositionFile;
  readonly queueId: string;
}

/**
 * Events are safe once they are synced to a segment, and each exporter reads on from its own position. One loop does
 * all the writing, saving and freeing, so that none of it overlaps.
 */
export class DiskQueue implements Queue {
  readonly #settings: DiskSettings;
  readonly #context: QueueContext;
  readonly #intake: Intake;
  readonly #readers: Reader[] = [];
  #lock: FileLock | undefined;
  #log: SegmentLog | undefined;
  #working: Promise<void> | undefined;
  #writing: Promise<void> | undefined;
  #wake: (() => void) | undefined;
  #unsaved = false;
  #closed = false;
  #lastWrite = 0;
  /** The position after the last frame that has left the intake. The log moves its own end a moment earlier. */
  #syncedEnd = 0;
  /** Since when the disk or `max_size` has refused the waiting frames, and why. */
  #blocked: { readonly since: number; readonly reason: string; retryAt: number } | undefined;
  #stopTimer: NodeJS.Timeout | undefined;

  constructor(settings: DiskSettings, context: QueueContext) {
    this.#settings = settings;
    this.#context = context;
    this.#intake = new Intake(settings, context.buffers, (reason) => {
      context.tally.count("events_cut_by_queue");
      context.logger.error(`the disk queue keeps only the plain fields of an event: ${reason}`);
    });
  }

  async start(): Promise<void> {
    const { directory } = this.#settings;
    const { routes, keyring, logger, tally, signals, buffers, signal } = this.#context;
    this.#lock = await lockDirectory(directory, "queue directory");
    const inventory = await takeInventory(
      directory,
      routes.map(([{ outlet }]) => outlet.id),
    );
    await unlockSegments(inventory, keyring);
    for (const note of inventory.notes) logger.warn(`the disk queue in ${directory}: ${note}`);
    const damage = new DamageLog(directory, logger, tally);
    await repairTail(inventory, damage);
    const log = new SegmentLog(this.#settings, inventory, await keyring.forWriting(inventory.queueId), buffers);
    const queueId = inventory.queueId.toString("hex");
    const positions = { queueId, end: log.end, exporters: inventory.positions };
    const positionFile = await PositionFile.open(directory, positions, inventory.saved);
    await this.#keepReserve(log);
    if (this.#closed) {
      this.#lock.release();
      return positionFile.close();
    }
    const moved = (): void => {
      this.#unsaved = true;
      this.#wake?.();
    };
    for (const [route, tuning] of routes) {
      this.#readers.push(
        new Reader(route, tuning, inventory.positions.get(route.outlet.id) ?? 0, { log, damage, moved, signal }),
      );
    }
    signals.stopping.addEventListener("abort", () => this.#stopSendingInTime(signals.stopping.reason as Deadline));
    signals.expired.addEventListener("abort", () => this.#intake.close());
    this.#log = log;
    this.#syncedEnd = log.end;
    this.#working = this.#work({ log, positionFile, queueId });
    for (const reader of this.#readers) void reader.run();
  }

  get full(): boolean {
    return this.#intake.full || this.#blocked !== undefined;
  }

  push(batch: Batch, progress: Progress): Promise<void> {
    this.#intake.add(batch, progress);
    this.#wake?.();
    return this.#intake.room();
  }

  flush(): void {
    for (const reader of this.#readers) reader.flush(this.#pushed);
  }

  unloaded(): Promise<void> {
    return this.#intake.empty();
  }

  async drained(): Promise<void> {
    await this.#intake.empty();
    await Promise.all(this.#readers.map((reader) => reader.drained()));
  }

  async quiet(): Promise<void> {
    await this.#writing;
  }

  /** No exporter holds up an acknowledgement here. */
  relieve(): void {}

  backlog(): Map<string, number> {
    const end = this.#closed ? (this.#log?.end ?? 0) : this.#pushed;
    return new Map(this.#readers.map(({ lane, position }) => [lane.route.outlet.id, end - position]));
  }

  flows(): Map<string, QueueFlow> {
    const { maxBytes } = this.#settings;
    const queue = { type: "disk", bytes: this.#log?.bytes ?? 0, maxBytes, maxEvents: undefined } as const;
    const end = this.#syncedEnd + this.#intake.events;
    return new Map(this.#readers.map((reader) => [reader.lane.route.outlet.id, { ...reader.flow(end), queue }]));
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#stopTimer);
    this.#intake.close();
    for (const reader of this.#readers) reader.halt();
    this.#wake?.();
    try {
      await this.#working;
    } finally {
      this.#lock?.release();
    }
  }

  get #pushed(): number {
    return (this.#log?.end ?? 0) + this.#intake.events;
  }

  /** What is written after a stop has run out of time cannot be acknowledged, and would arrive twice. */
  get #hasFrames(): boolean {
    return this.#intake.events > 0 && !this.#context.signals.expired.aborted;
  }

  get #slowest(): number {
    return Math.min(...this.#readers.map(({ position }) => position));
  }

  /** The backlog is safe where it is. Starting no request in the second half of a stop leaves none unanswered. */
  #stopSendingInTime({ sendingEnds }: Deadline): void {
    const halt = (): void => {
      for (const reader of this.#readers) reader.halt();
    };
    this.#stopTimer = setTimeout(halt, Math.min((sendingEnds - performance.now()) / 2, 2 ** 30));
  }

  async #work(opened: Opened): Promise<void> {
    const { log, positionFile } = opened;
    while (!this.#closed) {
      if (this.#hasFrames && performance.now() >= (this.#blocked?.retryAt ?? 0)) {
        this.#writing = this.#write(log);
        await this.#writing;
        await this.#keepReserve(log);
      }
      if (this.#blocked !== undefined) this.#dropForRoom(log, this.#blocked.since);
      await this.#tidy(opened);
      const timeout = this.#blocked ? RETRY_MS : log.segments.length > 0 && this.#slowest === log.end ? IDLE_MS : 0;
      if (!this.#closed && !this.#unsaved && (!this.#hasFrames || this.#blocked)) await this.#rest(timeout);
    }
    try {
      await log.seal();
      await positionFile.saveBoth(this.#positions(opened));
    } finally {
      await positionFile.close();
      await log.free(this.#slowest);
    }
  }

  async #write(log: SegmentLog): Promise<void> {
    const { logger, tally } = this.#context;
    const { directory } = this.#settings;
    let [reason, expected] = [`the disk queue in ${directory} has reached its max_size`, true];
    try {
      // When space is short, one frame may fit where a group does not.
      const count = await log.append(this.#intake.frames(this.#blocked ? 1 : Number.POSITIVE_INFINITY));
      if (count > 0) {
        this.#blocked = undefined;
        this.#lastWrite = performance.now();
        this.#unsaved = true;
        this.#syncedEnd = log.end;
        this.#intake.synced(count);
        for (const reader of this.#readers) reader.wake();
        return;
      }
      await log.seal();
    } catch (error) {
      const full = isDiskFull(error);
      reason = full ? `the disk of ${directory} is full` : `cannot write to ${directory}: ${describeError(error)}`;
      expected = false;
    }
    if (reason !== this.#blocked?.reason) {
      tally.count(expected ? "queue_full" : "queue_write_errors");
      logger[expected ? "warn" : "error"](`${reason}, so the receiver waits; it goes on by itself when there is room`);
    }
    const now = performance.now();
    this.#blocked = { since: this.#blocked?.since ?? now, reason, retryAt: now + RETRY_MS };
    for (const reader of this.#readers) reader.flush(log.end);
  }

  /** The receiver's routes all have the same dead letters. */
  async #keepReserve({ bytes }: SegmentLog): Promise<void> {
    await this.#context.routes[0]?.[0].deadLetters.keepReserve(bytes);
  }

  /** Dropping helps only if no exporter that would rather wait still needs the oldest segment. */
  #dropForRoom({ oldestEnd }: SegmentLog, blockedSince: number): void {
    const holders = this.#readers.filter(({ position }) => position < oldestEnd);
    if (holders.some(({ lane }) => lane.route.outlet.settings.whenFull !== "drop")) return;
    for (const reader of holders) {
      reader.lane.failing ||= performance.now() - blockedSince >= DROP_GRACE_MS;
      if (reader.lane.failing) reader.dropBefore(oldestEnd);
    }
  }

  /** Saves the positions and frees what is delivered. Losing an unsynced position only repeats events. */
  async #tidy(opened: Opened): Promise<void> {
    const { log, positionFile } = opened;
    const report = (error: unknown): void =>
      this.#context.logger.error(`cannot tidy the disk queue in ${this.#settings.directory}: ${describeError(error)}`);
    if (this.#slowest === log.end && performance.now() - this.#lastWrite >= IDLE_MS) await log.seal().catch(report);
    const slowest = this.#slowest;
    const freeing = log.canFree(slowest);
    if (!this.#unsaved && !freeing) return;
    this.#unsaved = false;
    await positionFile.save(this.#positions(opened), freeing).catch(report);
    if (!freeing) return;
    try {
      await log.free(slowest);
    } catch (error) {
      return report(error);
    }
    if (this.#blocked === undefined) return;
    this.#blocked.retryAt = 0;
    this.#unsaved = true;
  }

  #positions({ log, queueId }: Opened): Positions {
    const exporters = new Map(this.#readers.map(({ lane, position }) => [lane.route.outlet.id, position]));
    return { queueId, end: log.end, exporters };
  }

  /** Until there is something to do, or, unless it is 0, `timeoutMs` has passed. */
  async #rest(timeoutMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      if (timeoutMs > 0) timer = setTimeout(resolve, timeoutMs);
    });
    this.#wake = undefined;
    clearTimeout(timer);
  }
}
