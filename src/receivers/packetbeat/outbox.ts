import type { LogEvent } from "../../component/event.js";
import type { ProcessMatcher } from "./processes.js";
import type { Publish } from "./protocol.js";

const MAX_RUN = 512;

interface Run {
  readonly publish: Publish;
  readonly events: LogEvent[];
}

/** Events that wait to be published, in the order in which they arose, whichever protocols they are of. */
export class Outbox {
  readonly #processes: ProcessMatcher | undefined;
  #runs: Run[] = [];
  #size = 0;
  #sent: Promise<void> = Promise.resolve();

  constructor(processes: ProcessMatcher | undefined) {
    this.#processes = processes;
  }

  /** It takes more all the same, but whoever can wait should send first. */
  get full(): boolean {
    return this.#size >= MAX_RUN;
  }

  add(publish: Publish, event: LogEvent): void {
    const last = this.#runs.at(-1);
    if (last?.publish === publish && last.events.length < MAX_RUN) last.events.push(event);
    else this.#runs.push({ publish, events: [event] });
    this.#size++;
  }

  /** Resolves when the queue has taken them, and those of earlier calls. */
  send(): Promise<void> {
    const runs = this.#runs;
    this.#runs = [];
    this.#size = 0;
    if (runs.length > 0) this.#sent = this.#sent.then(() => this.#publish(runs));
    return this.#sent;
  }

  async #publish(runs: readonly Run[]): Promise<void> {
    if (this.#processes !== undefined) await this.#processes.enrich(runs.flatMap(({ events }) => events));
    for (const { publish, events } of runs) await publish(events);
  }
}
