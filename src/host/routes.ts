import type { Signal } from "../component/payload.js";

/** How the events of one lane ended. Each event is in at most one of these, `retried` apart. */
export interface Outcomes {
  delivered: number;
  deadLettered: number;
  dropped: number;
  lost: number;
  retried: number;
}

export interface QueueLevel {
  readonly type: "memory" | "disk";
  /** A disk queue's bytes are those of the whole pipeline, whose exporters share it. */
  readonly bytes: number;
  readonly maxBytes: number;
  readonly maxEvents: number | undefined;
}

/** What a queue knows of the events for one exporter. */
export interface QueueFlow extends Readonly<Outcomes> {
  /** Found on disk at the start. */
  readonly recovered: number;
  /** Counted in the queue itself, and not derived from the other figures. */
  readonly queued: number;
  readonly queue: QueueLevel | undefined;
}

/**
 * The way from one receiver through one pipeline to one exporter. At every moment,
 * received + recovered - returned = filtered + delivered + deadLettered + dropped + lost + queued.
 */
export interface RouteStats extends QueueFlow {
  readonly pipeline: string;
  readonly signal: Signal;
  readonly exporter: string;
  readonly received: number;
  readonly filtered: number;
  /** Still waiting when a run ended. The next run reads them again, from their source or from the disk queue. */
  readonly returned: number;
}

const TOTALS = Object.freeze([
  ...(["received", "recovered", "returned", "filtered"] as const),
  ...(["delivered", "deadLettered", "dropped", "lost", "retried"] as const),
]);

export function noOutcomes(): Outcomes {
  return { delivered: 0, deadLettered: 0, dropped: 0, lost: 0, retried: 0 };
}

/** The routes of a run, with the totals of the runs that ended before it. */
export function continuedRoutes(earlier: readonly RouteStats[], current: readonly RouteStats[]): RouteStats[] {
  const keyOf = ({ pipeline, exporter }: RouteStats): string => JSON.stringify([pipeline, exporter]);
  const routes = new Map(
    earlier.map((route): [string, RouteStats] => [
      keyOf(route),
      { ...route, returned: route.returned + route.queued, queued: 0, queue: undefined },
    ]),
  );
  for (const route of current) {
    const [sum, before] = [{ ...route }, routes.get(keyOf(route))];
    for (const key of TOTALS) sum[key] += before?.[key] ?? 0;
    routes.set(keyOf(route), sum);
  }
  return [...routes.values()];
}
