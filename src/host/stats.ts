import type { Fields } from "../component/value.js";
import { continuedRoutes, type RouteStats } from "./routes.js";
import { Taps } from "./tap/taps.js";

/** What became of the events that one receiver had for one exporter. */
export interface ExporterCounts {
  delivered: number;
  /** Attempts that failed and were repeated, in events. */
  retried: number;
  /** Written to the dead letters. */
  rejected: number;
  /** Given up under `when_full: drop`. */
  dropped: number;
  /** Missing from a damaged disk queue. */
  lost: number;
  /** Waiting now, in memory or on disk. */
  queued: number;
}

/** The counts from exporters are sums, so an event that goes to two exporters is in them twice. */
export interface Counts extends ExporterCounts {
  published: number;
  /** Dropped by a processor or a scheduling policy, or empty. */
  filtered: number;
  /** Published, and not yet safe. */
  unconfirmed: number;
  /** Errors of processors and acknowledgement handlers. */
  errors: number;
}

/** What one input has handed to the processors since it started. */
export interface InputCounts {
  readonly id: string;
  /** Its own `id` setting. */
  readonly name: string | undefined;
  readonly type: string;
  received: number;
  /** Kept by no pipeline. */
  filtered: number;
}

export type ReceiverState = "created" | "running" | "finished" | "failed" | "stopped";

export interface ReceiverStats extends Counts {
  state: ReceiverState;
  /** Why the receiver, or one of its inputs, failed. */
  error: string | undefined;
  /** What the receiver and the host skipped, cut or repaired, by name. */
  counters: Record<string, number>;
  /** What each input says of itself, such as the bytes behind per file. A lone receiver is its own input. */
  inputs: Record<string, Fields>;
  exporters: Record<string, ExporterCounts>;
  /** One for each pipeline and exporter. Unlike the sums above, these always add up. */
  routes: RouteStats[];
  /** The receiver itself, then its inputs. */
  sources: InputCounts[];
}

export interface HostStats extends Counts {
  /** The ids of the components that failed. */
  failed: string[];
  receivers: Record<string, ReceiverStats>;
}

interface Metered {
  readonly id: string;
  readonly closed: boolean;
  routes(): RouteStats[];
}

/** The running counts of one receiver, and the taps on it. They go on across a restart. */
export class Tally {
  published = 0;
  filtered = 0;
  errors = 0;
  readonly counters = new Map<string, number>();
  readonly exporters = new Map<string, ExporterCounts>();
  readonly taps = new Taps();
  readonly #pipelines = new Map<string, Metered>();
  #endedRoutes: RouteStats[] = [];

  /** Between two runs: takes the counts so far, and lets go of pipelines that the next run may not have. */
  continueFrom(routes: RouteStats[]): void {
    this.#endedRoutes = continuedRoutes(routes, []);
    this.#pipelines.clear();
  }

  /** Counts a pipeline from now on, and keeps only the totals of those of the run before. */
  follow(pipeline: Metered): void {
    for (const old of this.#pipelines.values()) {
      if (!old.closed && old.id !== pipeline.id) continue;
      this.#endedRoutes = continuedRoutes(this.#endedRoutes, old.routes());
      this.#pipelines.delete(old.id);
    }
    this.#pipelines.set(pipeline.id, pipeline);
  }

  routes(): RouteStats[] {
    const current = [...this.#pipelines.values()].flatMap((pipeline) => pipeline.routes());
    return continuedRoutes(this.#endedRoutes, current);
  }

  count(name: string, amount = 1): void {
    this.counters.set(name, (this.counters.get(name) ?? 0) + amount);
  }

  of(exporterId: string): ExporterCounts {
    const counts = this.exporters.get(exporterId) ?? sumOfExporters([]);
    this.exporters.set(exporterId, counts);
    return counts;
  }
}

export function sumOfExporters(parts: readonly ExporterCounts[]): ExporterCounts {
  return sum(parts, { delivered: 0, retried: 0, rejected: 0, dropped: 0, lost: 0, queued: 0 });
}

export function sumOfCounts(parts: readonly Counts[]): Counts {
  return { ...sum(parts, { published: 0, filtered: 0, unconfirmed: 0, errors: 0 }), ...sumOfExporters(parts) };
}

function sum<Key extends string>(parts: readonly NoInfer<Record<Key, number>>[], total: Record<Key, number>) {
  for (const part of parts) for (const key in total) total[key] += part[key];
  return total;
}

export function emptyStats(): ReceiverStats {
  const parts = { counters: {}, inputs: {}, exporters: {}, routes: [], sources: [] };
  return { ...sumOfCounts([]), state: "created", error: undefined, ...parts };
}

/** The stats of a run with the totals of the runs before it. What was waiting then is read again, and left out. */
export function continued(earlier: ReceiverStats, current = emptyStats()): ReceiverStats {
  const counters = new Map(Object.entries(earlier.counters));
  for (const [name, count] of Object.entries(current.counters)) counters.set(name, count + (counters.get(name) ?? 0));
  const exporters = new Map(Object.entries(earlier.exporters).map(([id, counts]) => [id, { ...counts, queued: 0 }]));
  for (const [id, counts] of Object.entries(current.exporters)) {
    exporters.set(id, sumOfExporters([counts, exporters.get(id) ?? sumOfExporters([])]));
  }
  return {
    ...current,
    ...sumOfCounts([{ ...earlier, queued: 0, unconfirmed: 0 }, current]),
    counters: Object.fromEntries(counters),
    exporters: Object.fromEntries(exporters),
    routes: continuedRoutes(earlier.routes, current.routes),
  };
}
