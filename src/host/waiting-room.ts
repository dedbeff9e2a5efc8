import { QueueFullError } from "../component/errors.js";
import type { LogEvent } from "../component/event.js";
import { roughSize } from "../component/value.js";

const MAX_BYTES = 64 * 1024 * 1024;
/** What holding one event or one caller's promise costs, beyond the content. */
const OVERHEAD_BYTES = 200;

/** Holds what a program publishes to a receiver that is being restarted. */
export class WaitingRoom {
  readonly #id: string;
  readonly #calls: { readonly events: LogEvent[]; resolve(accepted: Promise<void>): void }[] = [];
  #bytes = 0;

  constructor(id: string) {
    this.#id = id;
  }

  add(events: LogEvent[]): Promise<void> {
    const bytes = events.reduce((sum, { fields }) => sum + roughSize(fields) + OVERHEAD_BYTES, OVERHEAD_BYTES);
    if (this.#bytes > 0 && this.#bytes + bytes > MAX_BYTES) {
      throw new QueueFullError(
        `${this.#id} is being restarted and can hold no more; await publish(), or try again later`,
      );
    }
    this.#bytes += bytes;
    return new Promise((resolve) => this.#calls.push({ events, resolve }));
  }

  /** Hands the calls over in the order in which they came. */
  release(accept: (events: LogEvent[]) => Promise<void>): void {
    for (const { events, resolve } of this.#calls.splice(0)) resolve(accept(events));
  }
}
