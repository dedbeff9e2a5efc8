import type { LogEvent } from "../component/event.js";
import type { Logger } from "../component/logger.js";
import type { Payload, Signal } from "../component/payload.js";
import type { MemoryLimit, PipelineSettings, QueueSettings, Tuning } from "../config/settings.js";
import type { Chain, Slots } from "./chain.js";
import type { Outlet } from "./delivery/outlet.js";
import type { Receipt } from "./ledger.js";
import type { Queue } from "./queue/queue.js";
import { noOutcomes, type RouteStats } from "./routes.js";

/** The default of `queue.mem.bytes`. The shares are fixed, so that no receiver's backlog takes room from another. */
const SHARED_QUEUE_BYTES = 32 * 1024 * 1024;
const LEAST_QUEUE_BYTES = 256 * 1024;
const DEFAULT_REQUEST_EVENTS = 2048;
const DEFAULT_REQUEST_BYTES = 4_000_000;

/** One receiver's part in one pipeline: its own processors, and its own queue. */
export class Pipeline {
  readonly id: string;
  readonly signal: Signal;
  readonly chain: Chain;
  readonly queue: Queue;
  readonly exporters: readonly string[];
  readonly #counts = { received: 0, filtered: 0, returned: 0 };
  /** Events that are with the processors. */
  #processing = 0;
  readonly #memoryLimit: MemoryLimit | undefined;
  readonly #logger: Logger;
  #memoryCheckedAt = Number.NEGATIVE_INFINITY;
  #overMemoryLimit = false;

  constructor({ id, signal, memoryLimit, exporters }: PipelineSettings, chain: Chain, queue: Queue, logger: Logger) {
    this.exporters = exporters.map((exporter) => exporter.id);
    this.id = id;
    this.signal = signal;
    this.chain = chain;
    this.queue = queue;
    this.#memoryLimit = memoryLimit;
    this.#logger = logger;
  }

  /** These many events are on their way through the processors. `push` or `abandon` follows. */
  expect(count: number): void {
    this.#counts.received += count;
    this.#processing += count;
  }

  abandon(count: number): void {
    this.#counts.returned += count;
    this.#processing -= count;
  }

  get closed(): boolean {
    return this.chain.closed;
  }

  routes(): RouteStats[] {
    const { id: pipeline, signal } = this;
    const flows = this.queue.flows();
    return this.exporters.map((exporter) => {
      const flow = flows.get(exporter) ?? { ...noOutcomes(), recovered: 0, queued: 0, queue: undefined };
      return { pipeline, signal, exporter, ...this.#counts, ...flow, queued: flow.queued + this.#processing };
    });
  }

  /** Queues what is left of the part of a batch that starts at `first`. Resolves when there is room for more. */
  push(slots: Slots, receipt: Receipt, first: number): Promise<void> {
    let events = slots as LogEvent[];
    let positions: number[] | undefined;
    if (slots.includes(null)) {
      [events, positions] = [[], []];
      for (let position = 0; position < slots.length; position++) {
        const event = slots[position] as LogEvent | null;
        if (event === null) continue;
        events.push(event);
        positions.push(position);
      }
    }
    const admitted =
      events.length > 0 &&
      this.queue.push(events, receipt.follow(first, events.length, positions), receipt.acknowledgement === undefined);
    this.#counts.filtered += slots.length - events.length;
    this.#processing -= slots.length;
    return admitted ? this.#limited(admitted) : Promise.resolve();
  }

  relay(payload: Payload, receipt: Receipt): Promise<void> {
    const admitted = this.queue.push(payload, receipt.follow(0, payload.count, undefined));
    this.#counts.received += payload.count;
    return this.#limited(admitted);
  }

  #limited(admitted: Promise<void>): Promise<void> {
    return this.#isOverMemoryLimit() ? this.#emptied(admitted) : admitted;
  }

  /** Over the limit, the queue holds one batch at a time: slower, but unlike a refusal it loses nothing. */
  async #emptied(admitted: Promise<void>): Promise<void> {
    this.queue.flush();
    await Promise.all([admitted, this.queue.unloaded()]);
  }

  #isOverMemoryLimit(): boolean {
    const limit = this.#memoryLimit;
    if (limit === undefined) return false;
    if (performance.now() - this.#memoryCheckedAt >= limit.checkIntervalMs) {
      this.#memoryCheckedAt = performance.now();
      const over = process.memoryUsage.rss() > limit.bytes;
      if (over && !this.#overMemoryLimit) {
        this.#logger.warn("memory is above memory_limiter's soft limit, so batches are taken one at a time");
      }
      this.#overMemoryLimit = over;
    }
    return this.#overMemoryLimit;
  }
}

/** What an exporter's `gatherMs` asks for. A flush timeout of zero stays, unless a disk queue answers the senders. */
function gathering(queue: QueueSettings, pipeline: PipelineSettings, outlet: Outlet): Partial<Tuning> {
  const { gatherMs, bytes = DEFAULT_REQUEST_BYTES, concurrency = 1 } = outlet.exporter.limits ?? {};
  if (gatherMs === undefined) return {};
  const awaited = queue.flushTimeoutMs === 0 && (queue.disk ?? pipeline.disk) === undefined;
  return {
    events: Number.MAX_SAFE_INTEGER,
    flushEvents: Number.MAX_SAFE_INTEGER,
    flushTimeoutMs: awaited ? 0 : gatherMs,
    ...(queue.bytes === undefined && { bytes: bytes * (concurrency + 1) }),
  };
}

/** Says which of the largest batches that the config asks for are more than the exporter puts in a request. */
export function excessOf(pipeline: PipelineSettings, outlet: Outlet): string[] {
  const { events, bytes } = outlet.exporter.limits ?? {};
  const { requestEvents, requestBytes } = { ...pipeline.tuning, ...outlet.settings.tuning };
  const excess = (wanted = 0, limit: number | undefined, unit: string): string[] =>
    limit && wanted > limit
      ? [`a batch maximum of ${wanted} ${unit} has no effect, since this exporter's own request limit is ${limit}`]
      : [];
  return [...excess(requestEvents, events, "events"), ...excess(requestBytes, bytes, "bytes")];
}

/** The nearer a setting is to the exporter, the more it counts. No setting exceeds the exporter's own request size. */
export function tuningOf(queue: QueueSettings, pipeline: PipelineSettings, outlet: Outlet, receivers: number): Tuning {
  const share = Math.max(SHARED_QUEUE_BYTES / receivers, LEAST_QUEUE_BYTES);
  const { events, bytes, concurrency } = outlet.exporter.limits ?? {};
  const set = { ...pipeline.tuning, ...gathering(queue, pipeline, outlet), ...outlet.settings.tuning };
  const least = (a: number | undefined, b: number | undefined): number | undefined =>
    a && b ? Math.min(a, b) : a || b;
  return {
    events: queue.events,
    bytes: (queue.bytes ?? share) / pipeline.exporters.length,
    flushEvents: queue.flushEvents,
    flushBytes: Number.POSITIVE_INFINITY,
    flushTimeoutMs: queue.flushTimeoutMs,
    concurrency: concurrency || 1,
    ...set,
    requestEvents: least(set.requestEvents, events) || DEFAULT_REQUEST_EVENTS,
    requestBytes: least(set.requestBytes, bytes) || DEFAULT_REQUEST_BYTES,
  };
}
