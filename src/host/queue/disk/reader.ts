import { describeError, StoppedError } from "../../../component/errors.js";
import type { Signal } from "../../../component/payload.js";
import { sleep } from "../../../component/sleep.js";
import type { Tuning } from "../../../config/settings.js";
import type { Route } from "../../delivery/courier.js";
import type { QueueFlow } from "../../routes.js";
import { Waiters } from "../../stopping.js";
import { Chunk } from "../chunk.js";
import { Lane } from "../lane.js";
import { countDropped } from "../overflow.js";
import type { Progress } from "../queue.js";
import type { DamageLog } from "./damage.js";
import { decodeEvents } from "./event-decoder.js";
import { type FrameHeader, frameContext, SEGMENT_HEADER_BYTES } from "./format.js";
import type { Segment } from "./inventory.js";
import { loadLz4 } from "./lz4.js";
import { Scanner, type Span } from "./scanner.js";
import type { SegmentLog } from "./segment-log.js";

const RETRY_MS = 1000;

export interface ReaderContext {
  readonly log: Pick<SegmentLog, "segments" | "end">;
  readonly signal: Signal;
  readonly damage: DamageLog;
  /** The position has moved. */
  moved(): void;
}

/** One exporter's way through the disk queue: it reads synced frames, encodes them, and feeds the exporter's lane. */
export class Reader {
  readonly lane: Lane;
  /** The first event that the exporter has not confirmed. */
  position: number;
  readonly #context: ReaderContext;
  readonly #recovered: number;
  readonly #scanner = new Scanner();
  readonly #waiters = new Waiters();
  /** The first event that is not in the lane yet. */
  #next: number;
  #segment: Segment | undefined;
  /** Damage since the last good frame. It matters only if it turns out to have cost this exporter something. */
  #damage: Span[] = [];
  #flushThrough: number;
  #halted = false;
  #lz4: ReturnType<typeof loadLz4> | undefined;

  constructor(route: Route, tuning: Tuning, position: number, context: ReaderContext) {
    this.lane = new Lane(route, tuning, { durable: true });
    this.position = this.#next = position;
    this.#context = context;
    this.#flushThrough = context.log.end;
    this.#recovered = context.log.end - position;
  }

  /** `end` is the position after the last event that was pushed. */
  flow(end: number): QueueFlow {
    const flow = this.lane.flow();
    return { ...flow, recovered: this.#recovered, queued: flow.queued + end - this.#next };
  }

  async run(): Promise<void> {
    const { logger, signals } = this.lane.route;
    while (!this.#halted) {
      await this.#waiters.until(() => this.#halted || this.#next < this.#context.log.end);
      try {
        if (!this.#halted) await this.#step();
      } catch (error) {
        if (error instanceof StoppedError || signals.stopping.aborted) break;
        logger.error(`cannot read the disk queue, and will retry: ${describeError(error)}`);
        this.#segment = undefined;
        await sleep(RETRY_MS, signals.stopping);
      }
      this.#waiters.check();
    }
    this.halt();
  }

  /** More has been synced. */
  wake(): void {
    this.#waiters.check();
  }

  /** Sends everything before `end` without waiting for fuller requests. */
  flush(end: number): void {
    this.#flushThrough = end;
    if (this.#next >= end) this.lane.flush();
  }

  async drained(): Promise<void> {
    await this.#waiters.until(() => this.#halted || this.#next >= this.#context.log.end);
    await this.lane.drained();
  }

  /** Gives up everything before `end`, under `when_full: drop`. */
  dropBefore(end: number): void {
    let dropped = 0;
    while (this.position < end && this.lane.backlog > 0) dropped += this.lane.shedOldest();
    if (this.#next < end) {
      dropped += end - this.#next;
      this.#skipTo(end);
    }
    countDropped(this.lane, dropped);
  }

  halt(): void {
    this.#halted = true;
    this.lane.halt();
    this.#waiters.check();
  }

  async #step(): Promise<void> {
    const { segments, end } = this.#context.log;
    const index = indexOfSegment(segments, this.#next);
    const segment = segments[index];
    const segmentEnd = segments[index + 1]?.first ?? end;
    if (segment !== this.#segment) {
      this.#scanner.seek(segment?.file ?? "", SEGMENT_HEADER_BYTES);
      this.#segment = segment;
      this.#damage = [];
    }
    const span = segment && (await this.#scanner.next(segment.size));
    if (segment === undefined || span === undefined) return this.#loseBefore(segmentEnd);
    const { frame } = span;
    if (frame !== undefined && frame.first + frame.count <= this.#next) {
      this.#damage = [];
      return;
    }
    const payload = frame && frame.first + frame.count <= segmentEnd && this.#plain(frame, segment);
    if (payload) await this.#loseBefore(frame.first);
    const admitted = payload && this.#feed(payload, frame);
    if (!admitted) this.#damage.push({ from: span.from, to: span.to });
    await admitted;
  }

  /** Nothing, if the frame was tampered with. */
  #plain(frame: NonNullable<Span["frame"]>, { cipher, header }: Segment): Buffer | undefined {
    if (frame.compressed) this.#lz4 ??= loadLz4();
    if (frame.encrypted !== (header?.encrypted ?? frame.encrypted)) return undefined;
    try {
      const packed = frame.encrypted ? cipher?.open(frame.payload, frameContext(frame)) : frame.payload;
      return frame.compressed && packed !== undefined ? this.#lz4?.uncompressSync(packed) : packed;
    } catch {
      return undefined;
    }
  }

  /** Not async, so that the events die when it returns. Gives nothing if the payload is not what it should be. */
  #feed(bytes: Buffer, { first, count, relayed }: FrameHeader): Promise<void> | undefined {
    const { outlet, expand } = this.lane.route;
    const skipped = this.#next - first;
    let chunks: Chunk[];
    try {
      const payload = { signal: this.#context.signal, bytes, count };
      const events = relayed ? (skipped > 0 ? (expand?.(payload) ?? []) : undefined) : decodeEvents(bytes, count);
      chunks = outlet.encoder.encode(events?.slice(skipped) ?? payload, this.#progressFrom(this.#next), expand);
    } catch {
      return undefined;
    }
    const flush = this.#next < this.#flushThrough && first + count >= this.#flushThrough;
    this.#damage = [];
    this.#next = Math.max(this.#next, first + count);
    const admitted = this.lane.add(chunks);
    if (flush) this.lane.flush();
    return admitted;
  }

  async #loseBefore(end: number): Promise<void> {
    if (end <= this.#next) return;
    await this.#context.damage.lost(this.#next, end, this.#segment?.file, this.#damage);
    if (end <= this.#next) return;
    this.lane.route.counts.lost += end - this.#next;
    this.lane.outcomes.lost += end - this.#next;
    this.#damage = [];
    this.#skipTo(end);
  }

  /** The position follows when all that is in the lane before is settled. */
  #skipTo(end: number): void {
    this.#next = end;
    this.lane.add([new Chunk(Buffer.alloc(0), [], [], this.#progressFrom(end))]).catch(() => this.halt());
    this.lane.flush();
  }

  #progressFrom(first: number): Progress {
    return (settled) => {
      this.position = first + settled;
      this.#context.moved();
    };
  }
}

/** The last segment that starts at or before `event`, or -1. */
function indexOfSegment(segments: readonly Segment[], event: number): number {
  let [low, high] = [0, segments.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((segments[middle] as Segment).first <= event) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}
