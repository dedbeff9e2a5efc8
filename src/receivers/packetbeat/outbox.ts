import type { LogEvent } from "../../component/event.js";
import type { Publish } from "./protocol.js";

/** Events that wait to be published, in the order in which they arose, whichever protocols they are of. */
export class Outbox {
  size = 0;
  #runs: { readonly publish: Publish; readonly events: LogEvent[] }[] = [];

  add(publish: Publish, event: LogEvent): void {
    const last = this.#runs[this.#runs.length - 1];
    if (last?.publish === publish) last.events.push(event);
    else this.#runs.push({ publish, events: [event] });
    this.size++;
  }

  /** Resolves when the queue has taken them. */
  async send(): Promise<void> {
    const runs = this.#runs;
    this.#runs = [];
    this.size = 0;
    for (const { publish, events } of runs) await publish(events);
  }
}
