import type { RateLimit } from "../config/settings.js";

/** One rate limit's allowance, kept as the time at which it is whole again. Threads can share it. */
export class Bucket {
  /** Nanoseconds on a clock that all threads have in common. */
  readonly wholeAt: BigInt64Array;
  readonly #limit: RateLimit;

  constructor(limit: RateLimit, wholeAt: BigInt64Array) {
    this.#limit = limit;
    this.wholeAt = wholeAt;
  }

  /** Takes `cost` on credit, and returns how many milliseconds pass until it is covered. Callers are served in order. */
  reserve(cost: number, now: bigint): number {
    const { perMs, burst } = this.#limit;
    for (;;) {
      const before = Atomics.load(this.wholeAt, 0);
      if (this.#take(before, cost, now)) return (this.#used(before, now) + cost - burst) / perMs;
    }
  }

  /** A whole allowance also covers an event that is larger than it. */
  tryTake(cost: number, now: bigint): boolean {
    for (;;) {
      const before = Atomics.load(this.wholeAt, 0);
      const used = this.#used(before, now);
      if (used > 0 && used + cost > this.#limit.burst + 1e-3) return false;
      if (this.#take(before, cost, now)) return true;
    }
  }

  #used(wholeAt: bigint, now: bigint): number {
    return wholeAt > now ? (Number(wholeAt - now) / 1e6) * this.#limit.perMs : 0;
  }

  /** False if another thread came first. */
  #take(before: bigint, cost: number, now: bigint): boolean {
    const after = (before > now ? before : now) + BigInt(Math.floor(Math.min((cost / this.#limit.perMs) * 1e6, 1e17)));
    return Atomics.compareExchange(this.wholeAt, 0, before, after) === before;
  }
}

/** The allowances of a host, by limit and, for a limit that is not shared, by source. */
export class Buckets {
  readonly #shared = new WeakMap<RateLimit, Bucket>();
  readonly #bySource = new WeakMap<RateLimit, WeakMap<object, Bucket>>();

  of(limit: RateLimit, source: object): Bucket {
    if (limit.shared) return this.#shared.get(limit) ?? this.join(limit, new BigInt64Array(new SharedArrayBuffer(8)));
    const buckets = this.#bySource.get(limit) ?? new WeakMap<object, Bucket>();
    const bucket = buckets.get(source) ?? new Bucket(limit, new BigInt64Array(1));
    this.#bySource.set(limit, buckets.set(source, bucket));
    return bucket;
  }

  /** Makes a shared limit of a reloaded config draw on the allowance of the equal one that is running. */
  succeed(limit: RateLimit, running: RateLimit): void {
    this.#shared.set(limit, this.of(running, running));
  }

  /** Makes a shared limit draw on an allowance that another thread has. */
  join(limit: RateLimit, wholeAt: BigInt64Array): Bucket {
    const bucket = new Bucket(limit, wholeAt);
    this.#shared.set(limit, bucket);
    return bucket;
  }
}
