import type { Connection, Correlator, Message } from "../../../../component/analyzer.js";

/** How far a lane is searched before a reply is taken to be for a later request. */
const MAX_SEARCHED = 64;

interface Waiting<Request> extends Message {
  readonly lane: number;
  readonly request: Request;
}

/** Requests that are answered in order within a lane, such as a channel, and in any order between lanes. */
export class Lanes<Request extends Message> {
  readonly #correlator: Correlator<Waiting<Request>, Message>;
  /** The numbers of each lane's oldest request and of its next. */
  readonly #lanes = new Map<number, { oldest: number; next: number }>();

  /** `unanswered` gets a request that timed out, was pushed out, or outlived the session. */
  constructor(connection: Connection, unanswered: (request: Request) => void) {
    this.#correlator = connection.correlator({
      done: (waiting) => {
        if (waiting === undefined) return;
        this.#advance(waiting.lane);
        unanswered(waiting.request);
      },
    });
  }

  /** The lanes in which requests wait. */
  get busy(): number[] {
    return [...this.#lanes.keys()];
  }

  push(lane: number, request: Request): void {
    const numbers = this.#lanes.get(lane) ?? { oldest: 0, next: 0 };
    this.#lanes.set(lane, numbers);
    const { time, size, retained } = request;
    this.#correlator.request({ time, size, retained, lane, request }, `${lane}:${numbers.next++}`);
  }

  /** Removes the lane's oldest request. */
  shift(lane: number): Request | undefined {
    const oldest = this.#advance(lane);
    return oldest === undefined ? undefined : this.#correlator.take(`${lane}:${oldest}`)?.request;
  }

  /** Removes the oldest request that `fits`. Those before it go to `passed`. If none fits, all keep waiting. */
  find(lane: number, fits: (request: Request) => boolean, passed: (request: Request) => void): Request | undefined {
    if (!this.#mayHold(lane, fits)) return undefined;
    for (let request = this.shift(lane); request !== undefined; request = this.shift(lane)) {
      if (fits(request)) return request;
      passed(request);
    }
    return undefined;
  }

  #mayHold(lane: number, fits: (request: Request) => boolean): boolean {
    const { oldest = 0, next = 0 } = this.#lanes.get(lane) ?? {};
    if (next - oldest > MAX_SEARCHED) return true;
    for (let number = oldest; number < next; number++) {
      const waiting = this.#correlator.peek(`${lane}:${number}`);
      if (waiting !== undefined && fits(waiting.request)) return true;
    }
    return false;
  }

  #advance(lane: number): number | undefined {
    const numbers = this.#lanes.get(lane);
    if (numbers === undefined) return undefined;
    if (numbers.oldest + 1 === numbers.next) this.#lanes.delete(lane);
    return numbers.oldest++;
  }
}
