import { randomInt } from "node:crypto";
import type { ServerResponse } from "node:http";
import { suggest } from "../../config/suggest.js";
import type { Runner } from "../runner.js";
import { processorIds } from "../status.js";
import { STAGES, type Stage, type TapFilter } from "../tap/taps.js";
import type { HostView } from "../view.js";
import { Refusal } from "./access.js";

const POLL_MS = 100;
const DEFAULT_RATE = 10;
const HIGHEST_RATE = 1000;
/** A client that takes nothing for this long is cut off. */
const STALL_MS = 30_000;
const PARAMETERS = Object.freeze(["receiver", "input", "stage", "processor", "exporter", "count", "rate"]);

interface TapQuery {
  readonly receiver: string | undefined;
  readonly filter: TapFilter;
  readonly count: number;
  /** Samples per second. */
  readonly rate: number;
}

/** A name that nothing has is refused, since its silence would look like an idle pipeline. */
export function readTapQuery(query: URLSearchParams, view: HostView): TapQuery {
  const known = (what: string, name: string, names: readonly string[]): string => {
    if (names.includes(name)) return name;
    throw new Refusal(400, `there is no ${what} "${name}"${suggest(name, new Set(names))}`);
  };
  const named = (what: string, names: readonly string[]): string | undefined =>
    query.has(what) ? known(what, query.get(what) ?? "", names) : undefined;
  const whole = (what: string, fallback: number, most: number): number => {
    const text = query.get(what);
    if (text === null) return fallback;
    if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
    throw new Refusal(400, `${what} must be a whole number from 1 to ${most}`);
  };
  for (const key of query.keys()) known("parameter", key, PARAMETERS);
  const receiver = named("receiver", [...view.runners.keys()]);
  const runners = [...view.runners].filter(([id]) => id === (receiver ?? id)).map(([, runner]) => runner);
  const input = named(
    "input",
    runners.flatMap((runner) => runner.stats().sources.map(({ id }) => id)),
  );
  // Inputs that are found while running bring processors of their own.
  const open = runners.some(({ settings }) => settings.feeds.length > 0);
  const processor = open ? (query.get("processor") ?? undefined) : named("processor", runners.flatMap(processorsOf));
  const routes = runners.flatMap(({ settings }) => settings.pipelines.flatMap(({ exporters }) => exporters));
  const exporter = named(
    "exporter",
    routes.map(({ id }) => id),
  );
  const implied: Stage[] = [...(processor ? ["processed" as const] : []), ...(exporter ? ["sent" as const] : [])];
  const asked = query
    .getAll("stage")
    .flatMap((list) => list.split(",").map((name) => known("stage", name, STAGES) as Stage));
  const stages = [asked, implied].find(({ length }) => length > 0) ?? ["sent" as const];
  if (processor && !stages.some((stage) => stage === "processed" || stage === "dropped")) {
    throw new Refusal(400, "a processor is seen at the stages processed and dropped only");
  }
  if (exporter && !stages.includes("sent")) throw new Refusal(400, "an exporter is seen at the stage sent only");
  const count = whole("count", Number.POSITIVE_INFINITY, 1e9);
  return {
    receiver,
    filter: { stages, input, processor, exporter },
    count,
    rate: whole("rate", DEFAULT_RATE, HIGHEST_RATE),
  };
}

function processorsOf({ settings }: Runner): string[] {
  const ofInputs = [settings, ...settings.inputs].flatMap(({ inputProcessors }) => inputProcessors);
  return processorIds([
    ...ofInputs,
    ...settings.processors,
    ...settings.pipelines.flatMap(({ processors }) => processors),
  ]);
}

/**
 * Sends samples to one client. It polls whatever runs under the wanted ids at the moment, so a tap outlasts restarts
 * and reloads, and one whose client is slow just samples less.
 */
export class TapSession {
  readonly #id = randomInt(2 ** 47);
  readonly #query: TapQuery;
  readonly #view: HostView;
  readonly #response: ServerResponse;
  readonly #timer: NodeJS.Timeout;
  /** A thread that hangs is not asked again. */
  readonly #asked = new Set<Runner>();
  #left: number;
  #allowance: number;
  #polledAt = performance.now();
  #takenAt = performance.now();
  #ended = false;

  constructor(query: TapQuery, view: HostView, response: ServerResponse) {
    this.#query = query;
    this.#view = view;
    this.#response = response;
    this.#left = query.count;
    this.#allowance = query.rate;
    this.#timer = setInterval(() => this.#poll(), POLL_MS);
    response.on("close", () => this.end());
    // A thread takes its messages in order, so whatever is published after the headers is seen.
    this.#poll();
    response.flushHeaders();
  }

  end(): void {
    if (this.#ended) return;
    this.#ended = true;
    clearInterval(this.#timer);
    for (const [receiver, runner] of this.#runners())
      void runner.tap({ id: this.#id, receiver, filter: undefined, room: 0 });
    this.#response.end();
  }

  #runners(): [string, Runner][] {
    return [...this.#view.runners].filter(([id]) => id === (this.#query.receiver ?? id));
  }

  #poll(): void {
    const { filter, rate } = this.#query;
    const now = performance.now();
    this.#allowance = Math.min(rate, this.#allowance + (rate * (now - this.#polledAt)) / 1000);
    this.#polledAt = now;
    if (this.#response.writableNeedDrain) {
      if (now - this.#takenAt > STALL_MS) this.#response.destroy();
      return;
    }
    this.#takenAt = now;
    const room = Math.min(this.#left, Math.floor(this.#allowance));
    const runners = this.#runners();
    // Were one receiver always first, a busy one would be the only one seen.
    const first = randomInt(Math.max(runners.length, 1));
    for (const [receiver, runner] of [...runners.slice(first), ...runners.slice(0, first)]) {
      if (this.#asked.has(runner)) continue;
      this.#asked.add(runner);
      void runner.tap({ id: this.#id, receiver, filter, room }).then((samples) => {
        this.#asked.delete(runner);
        this.#send(samples);
      });
    }
  }

  #send(samples: readonly string[]): void {
    const lines = samples.slice(0, Math.min(this.#left, Math.floor(this.#allowance)));
    if (this.#ended || lines.length === 0) return;
    this.#allowance -= lines.length;
    this.#left -= lines.length;
    this.#response.write(`${lines.join("\n")}\n`);
    if (this.#left === 0) this.end();
  }
}
