/** Counts what is under way, up to a limit. Waiters are served in order. */
export class Slots {
  readonly #size: number;
  readonly #waiting: (() => void)[] = [];
  readonly #idle: (() => void)[] = [];
  #used = 0;

  constructor(size: number) {
    this.#size = size;
  }

  get used(): number {
    return this.#used;
  }

  get free(): number {
    return this.#size - this.#used;
  }

  /** Takes a slot at once if one is free. */
  async take(): Promise<void> {
    if (this.#used < this.#size) this.#used++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }

  readonly give = (): void => {
    const next = this.#waiting.shift();
    if (next !== undefined) next();
    else if (--this.#used === 0) for (const wake of this.#idle.splice(0)) wake();
  };

  async run<T>(work: () => Promise<T>): Promise<T> {
    await this.take();
    return work().finally(this.give);
  }

  /** Resolves when a slot is free, without taking it. */
  vacancy(): Promise<void> {
    return this.take().then(this.give);
  }

  idle(): Promise<void> {
    return this.#used === 0 ? Promise.resolve() : new Promise((resolve) => this.#idle.push(resolve));
  }
}
