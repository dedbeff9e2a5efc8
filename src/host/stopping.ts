import { setMaxListeners } from "node:events";
import { MAX_TIMER_MS } from "../component/sleep.js";

/** The two steps of a stop. */
export interface StopSignals {
  /** Produce no more, and send what there is without the usual waits. Its reason is the `Deadline`. */
  readonly stopping: AbortSignal;
  /** The time for sending has run out. */
  readonly expired: AbortSignal;
}

/** A controller whose signal any number of waits may listen to. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** What a stop that salvages may take on top of its timeout. */
export const SALVAGE_MS = 2000;

/** One time limit for a whole stop. A reserve at its end is kept for saving what was confirmed. */
export class Deadline {
  /** All on the clock of `performance.now()`. */
  readonly sendingEnds: number;
  readonly acknowledgingEnds: number;
  readonly ends: number;
  /** The process goes on, so events that no source can send again are kept as dead letters. */
  readonly salvages: boolean;

  constructor(timeoutMs: number, salvages = false) {
    const extra = salvages ? SALVAGE_MS : 0;
    this.salvages = salvages;
    const now = performance.now();
    const reserve = Math.min(Math.max(timeoutMs / 10, 400), 1000);
    this.sendingEnds = now + Math.max(timeoutMs - reserve, timeoutMs / 2);
    this.acknowledgingEnds = this.sendingEnds + extra + reserve / 2;
    this.ends = this.sendingEnds + extra + reserve;
  }
}

/** Waits for `work`, but not past `time`. Resolves with whether it settled. */
export function settlesBy(time: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, Math.min(Math.max(time - performance.now(), 1), MAX_TIMER_MS), false);
    const done = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(done, done);
  });
}

/**
 * Lets callers wait until a condition holds. Whoever changes the state calls `check`. Callers that pass the same
 * function share one wait, so where there can be many, the function is made once.
 */
export class Waiters {
  readonly #waiting = new Map<() => boolean, { readonly met: Promise<void>; readonly resolve: () => void }>();

  until(holds: () => boolean): Promise<void> {
    if (holds()) return Promise.resolve();
    const shared = this.#waiting.get(holds);
    if (shared !== undefined) return shared.met;
    let resolve = (): void => undefined;
    const met = new Promise<void>((settle) => {
      resolve = settle;
    });
    this.#waiting.set(holds, { met, resolve });
    return met;
  }

  check(): void {
    if (this.#waiting.size === 0) return;
    for (const [holds, { resolve }] of this.#waiting) {
      if (!holds()) continue;
      this.#waiting.delete(holds);
      resolve();
    }
  }
}
