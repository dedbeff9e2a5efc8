export interface Timed {
  /** Only `Timers` writes these two. */
  dueAt: number;
  timerIndex: number;
  wake(): void;
}

/** A heap of things to wake. A deadline that moves back costs nothing: its owner wakes early, and asks again. */
export class Timers {
  readonly #heap: Timed[] = [];

  wakeBy(timed: Timed, time: number): void {
    if (timed.timerIndex >= 0 && timed.dueAt <= time) return;
    timed.dueAt = time;
    this.#rise(timed, timed.timerIndex >= 0 ? timed.timerIndex : this.#heap.length);
  }

  cancel(timed: Timed): void {
    const index = timed.timerIndex;
    if (index < 0) return;
    timed.timerIndex = -1;
    const last = this.#heap.pop() as Timed;
    if (last === timed) return;
    this.#sink(last, index);
    this.#rise(last, last.timerIndex);
  }

  /** Removes and returns the first that is due. */
  due(now: number): Timed | undefined {
    const first = this.#heap[0];
    if (first === undefined || first.dueAt > now) return undefined;
    this.cancel(first);
    return first;
  }

  #rise(timed: Timed, from: number): void {
    let index = from;
    while (index > 0) {
      const parent = this.#heap[(index - 1) >> 1] as Timed;
      if (parent.dueAt <= timed.dueAt) break;
      this.#place(parent, index);
      index = (index - 1) >> 1;
    }
    this.#place(timed, index);
  }

  #sink(timed: Timed, from: number): void {
    const heap = this.#heap;
    let index = from;
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && (heap[child + 1] as Timed).dueAt < (heap[child] as Timed).dueAt) child++;
      if ((heap[child] as Timed).dueAt >= timed.dueAt) break;
      this.#place(heap[child] as Timed, index);
      index = child;
    }
    this.#place(timed, index);
  }

  #place(timed: Timed, index: number): void {
    this.#heap[index] = timed;
    timed.timerIndex = index;
  }
}
