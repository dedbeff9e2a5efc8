import { sleep } from "../../component/sleep.js";

export interface RetryTiming {
  readonly firstRetryMs: number;
  readonly longestRetryMs: number;
}

export const RETRY_TIMING: RetryTiming = Object.freeze({ firstRetryMs: 100, longestRetryMs: 15_000 });

/** Pauses that double, with jitter so that the collectors of a cluster do not return to a server together. */
export class Backoff {
  readonly #timing: RetryTiming;
  #attempts = 0;

  constructor(timing: RetryTiming = RETRY_TIMING) {
    this.#timing = timing;
  }

  reset(): void {
    this.#attempts = 0;
  }

  wait(signal: AbortSignal, atLeastMs = 0): Promise<void> {
    const { firstRetryMs, longestRetryMs } = this.#timing;
    const ms = Math.min(firstRetryMs * 2 ** this.#attempts++, longestRetryMs) * (0.5 + Math.random() / 2);
    return sleep(Math.max(ms, atLeastMs), signal);
  }
}
