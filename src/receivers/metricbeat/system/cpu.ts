import { cpus, loadavg } from "node:os";
import { sleep } from "../../../component/sleep.js";
import type { Fields } from "../../../component/value.js";
import { below, fraction } from "../fields.js";
import { type Proc, rowsOf } from "./proc.js";

/** In the order of /proc/stat. The guest times that follow them there are part of `user` and `nice`. */
const STATES = ["user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal"] as const;
const FIRST_INTERVAL_MS = 250;

export const CPU_METRICS = ["percentages", "normalized_percentages", "ticks"] as const;
type CpuMetric = (typeof CPU_METRICS)[number];

interface Times {
  readonly cores: number;
  readonly ticks: readonly (number | undefined)[];
}

/** Reports how the time since its last reading was spent. */
export class CpuMeter {
  readonly #proc: Proc;
  readonly #metrics: readonly CpuMetric[];
  #last: Times | undefined;

  constructor(proc: Proc, metrics: readonly CpuMetric[]) {
    this.#proc = proc;
    this.#metrics = metrics;
  }

  /** Takes the reading that the first event is measured from. If it fails, `read` will say why. */
  async prepare(signal: AbortSignal): Promise<void> {
    this.#last = await timesOf(this.#proc).catch(() => undefined);
    await sleep(FIRST_INTERVAL_MS, signal);
  }

  async read(): Promise<Fields> {
    const now = await timesOf(this.#proc);
    const last = this.#last ?? now;
    this.#last = now;
    // The kernel's iowait can go backwards.
    const spent = now.ticks.map((ticks, at) => ticks && Math.max(0, ticks - (last.ticks[at] ?? 0)));
    const all = spent.reduce((sum: number, ticks = 0) => sum + ticks, 0);
    const busy = all - (spent[STATES.indexOf("idle")] ?? 0) - (spent[STATES.indexOf("iowait")] ?? 0);
    const flat: Fields = { cores: now.cores };
    for (const [at, state] of [...STATES, "total"].entries()) {
      const part = state === "total" ? busy : spent[at];
      if (part === undefined) continue;
      if (this.#metrics.includes("percentages")) flat[`${state}.pct`] = fraction(part * now.cores, all);
      if (this.#metrics.includes("normalized_percentages")) flat[`${state}.norm.pct`] = fraction(part, all);
      if (this.#metrics.includes("ticks")) flat[`${state}.ticks`] = now.ticks[at];
    }
    return { ...below("system.cpu", flat), ...below("host.cpu", { usage: fraction(busy, all) }) };
  }
}

async function timesOf(proc: Proc): Promise<Times> {
  const text = await proc.optional("stat");
  if (text === undefined) {
    const all = cpus();
    const names = ["user", "nice", "sys", "idle", undefined, "irq"] as const;
    const ticks = names.map((name) => name && Math.round(all.reduce((sum, { times }) => sum + times[name], 0) / 10));
    return { cores: all.length, ticks };
  }
  const rows = rowsOf(text);
  const ticks = (rows.find(([name]) => name === "cpu") ?? []).slice(1, STATES.length + 1).map(Number);
  if (ticks.length < 4 || !ticks.every(Number.isFinite)) throw new Error(`${proc.path("stat")} has no CPU times`);
  return { cores: rows.filter(([name = ""]) => /^cpu\d+$/.test(name)).length, ticks };
}

export async function readLoad(proc: Proc): Promise<Fields> {
  const text = await proc.optional("loadavg");
  const loads = text === undefined ? loadavg() : text.split(" ", 3).map(Number);
  if (loads.length < 3 || !loads.every(Number.isFinite)) throw new Error(`${proc.path("loadavg")} has no averages`);
  const { cores } = await timesOf(proc);
  const flat: Fields = { cores };
  for (const [at, minutes] of [1, 5, 15].entries()) {
    flat[minutes] = fraction(loads[at], 1);
    flat[`norm.${minutes}`] = fraction(loads[at], cores);
  }
  return below("system.load", flat);
}
