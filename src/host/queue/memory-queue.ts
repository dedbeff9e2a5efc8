import type { Tuning } from "../../config/settings.js";
import type { Route } from "../delivery/courier.js";
import type { QueueFlow } from "../routes.js";
import { Lane } from "./lane.js";
import { countDropped, DROP_GRACE_MS } from "./overflow.js";
import type { Batch, Progress, Queue } from "./queue.js";

/** Holds nothing but what each exporter's encoder wrote. Events are safe when every exporter has confirmed them. */
export class MemoryQueue implements Queue {
  readonly #lanes: readonly Lane[];
  readonly #relieving = new WeakSet<Promise<void>>();

  constructor(routes: readonly (readonly [Route, Tuning])[]) {
    this.#lanes = routes.map(([route, tuning]) => {
      const lane: Lane = new Lane(route, tuning, { durable: false, onFailure: () => makeRoom(lane) });
      return lane;
    });
  }

  async start(): Promise<void> {}

  get full(): boolean {
    return this.#lanes.some((lane) => lane.full);
  }

  push(batch: Batch, progress: Progress, onlyCopy = false): Promise<void> {
    const lanes = this.#lanes;
    const parts = slowestOf(lanes.length, progress);
    const admissions: Promise<void>[] = [];
    for (let index = 0; index < lanes.length; index++) {
      const lane = lanes[index] as Lane;
      const chunks = lane.route.outlet.encoder.encode(batch, parts[index] as Progress, lane.route.expand);
      const admitted = lane.add(chunks, onlyCopy);
      admissions.push(
        lane.full && lane.route.outlet.settings.whenFull === "drop" ? admitSoon(lane, admitted) : admitted,
      );
    }
    return admissions.length === 1 ? (admissions[0] as Promise<void>) : allOf(admissions);
  }

  flush(): void {
    for (const lane of this.#lanes) lane.flush();
  }

  unloaded(): Promise<void> {
    return this.drained();
  }

  drained(): Promise<void> {
    return allOf(this.#lanes.map((lane) => lane.drained()));
  }

  async quiet(): Promise<void> {}

  salvage(signal: AbortSignal): Promise<void> {
    return allOf(this.#lanes.map((lane) => lane.salvage(signal)));
  }

  relieve(room: Promise<void>): void {
    const lanes = this.#lanes.filter(({ route }) => route.outlet.settings.whenFull === "drop");
    if (lanes.length === 0 || this.#relieving.has(room)) return;
    this.#relieving.add(room);
    this.flush();
    const timer = setInterval(() => lanes.forEach(dropOlderHalf), DROP_GRACE_MS);
    void room.then(() => clearInterval(timer));
  }

  backlog(): Map<string, number> {
    return new Map(this.#lanes.map((lane) => [lane.route.outlet.id, lane.backlog]));
  }

  flows(): Map<string, QueueFlow> {
    return new Map(this.#lanes.map((lane) => [lane.route.outlet.id, lane.flow()]));
  }

  async close(): Promise<void> {
    for (const lane of this.#lanes) lane.halt();
  }
}

async function allOf(promises: Promise<void>[]): Promise<void> {
  await Promise.all(promises);
}

/** One `Progress` for each lane; `progress` hears of what all of them have confirmed. */
function slowestOf(lanes: number, progress: Progress): Progress[] {
  if (lanes === 1) return [progress];
  const counts = new Array<number>(lanes).fill(0);
  return counts.map((_, index) => (safe) => {
    const before = Math.min(...counts);
    counts[index] = safe;
    if (Math.min(...counts) > before) progress(Math.min(...counts));
  });
}

function makeRoom(lane: Lane): void {
  if (lane.route.outlet.settings.whenFull !== "drop") return;
  let dropped = 0;
  while (lane.full) dropped += lane.shedOldest();
  countDropped(lane, dropped);
}

function dropOlderHalf(lane: Lane): void {
  // After a stop has begun, what is not confirmed stays with its source.
  if (lane.route.signals.stopping.aborted) return;
  const kept = lane.backlog / 2;
  let dropped = 0;
  while (lane.backlog > kept) dropped += lane.shedOldest();
  countDropped(lane, dropped);
}

async function admitSoon(lane: Lane, admitted: Promise<void>): Promise<void> {
  if (lane.failing) makeRoom(lane);
  const timer = setTimeout(() => {
    lane.failing = true;
    makeRoom(lane);
  }, DROP_GRACE_MS);
  await admitted.finally(() => clearTimeout(timer));
}
