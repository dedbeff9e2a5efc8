import type { Lane } from "./lane.js";

/**
 * Under `when_full: drop`, an exporter whose last attempt succeeded gets this long to make room. A file is read faster
 * than any destination takes it, and that alone must cost nothing.
 */
export const DROP_GRACE_MS = 1000;

export function countDropped({ route: { counts, logger }, outcomes }: Lane, events: number): void {
  if (events === 0) return;
  counts.dropped += events;
  outcomes.dropped += events;
  logger.warn("the queue is full, so its oldest events are dropped for this exporter (when_full: drop)", { events });
}
