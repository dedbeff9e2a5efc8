import type { HostStatus, ReceiverStatus } from "../../status.js";

export type Figures = ReturnType<typeof makeFigures>;
export type Tone = "good" | "idle" | "warn" | "bad";

/** Rates, verdicts and the wording of numbers. Runs in the browser. */
export function makeFigures() {
  const SAMPLES = 60;
  /** Requests leave in bursts, so a rate is taken over several samples. */
  const SPAN = 4;
  const history: { readonly time: number; readonly totals: Map<string, number> }[] = [];

  function record(status: HostStatus): void {
    const totals = new Map<string, number>();
    const add = (key: readonly string[], count: number): unknown =>
      totals.set(key.join("\n"), count + (totals.get(key.join("\n")) ?? 0));
    for (const [id, { published, routes }] of Object.entries(status.receivers)) {
      for (const key of [["in"], ["in", id]]) add(key, published);
      const entered = new Map(routes.map(({ pipeline, events }) => [pipeline, events.received]));
      for (const [pipeline, count] of entered)
        for (const key of [
          ["into", pipeline],
          ["into", pipeline, id],
        ])
          add(key, count);
      for (const { pipeline, exporter, events } of routes) {
        for (const key of [["out"], ["out", exporter], ["out", exporter, pipeline], ["out", exporter, pipeline, id]]) {
          add(key, events.delivered);
        }
      }
    }
    // The collector has restarted.
    if (status.uptime_ms < (history.at(-1)?.time ?? 0)) history.length = 0;
    if (history.push({ time: status.uptime_ms, totals }) > SAMPLES) history.shift();
  }

  function rateAt(index: number, key: readonly string[]): number | undefined {
    const [from, to] = [history[Math.max(0, index - SPAN)], history[index]];
    const [before, after] = [from?.totals.get(key.join("\n")), to?.totals.get(key.join("\n"))];
    if (!from || !to || before === undefined || after === undefined || to.time === from.time) return undefined;
    return (Math.max(0, after - before) * 1000) / (to.time - from.time);
  }

  const compact = (value: number): string =>
    value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: value < 10 ? 2 : 3 });

  function bytes(value: number): string {
    const power = Math.min(4, Math.floor(Math.log2(Math.max(value, 1)) / 10));
    const scaled = value / 1024 ** power;
    return `${scaled.toFixed(power > 0 && scaled < 100 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
  }

  function duration(ms: number): string {
    const seconds = Math.max(0, Math.floor(ms / 1000));
    if (seconds < 120) return `${seconds}s`;
    if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
    return seconds < 172_800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86_400)}d`;
  }

  function toneOf(state: string): Tone {
    if (state === "failed" || state === "unhealthy") return "bad";
    if (state === "retrying" || state === "rejecting") return "warn";
    return state === "running" || state === "healthy" ? "good" : "idle";
  }

  /** A full queue alone is no trouble: a file is read faster than any destination takes it. */
  function receiverTone({ state, error, routes }: ReceiverStatus, { exporters }: HostStatus): Tone {
    const held = routes.some(
      ({ exporter, events }) =>
        events.queued > 0 && ["retrying", "unhealthy"].includes(exporters[exporter]?.state ?? ""),
    );
    return state === "running" && (held || error !== undefined) ? "warn" : toneOf(state);
  }

  /** Those in trouble first, and otherwise as in the config, so that rows do not jump about. */
  function ranked(status: HostStatus): [string, ReceiverStatus][] {
    const rank = (receiver: ReceiverStatus): number => ["warn", "bad"].indexOf(receiverTone(receiver, status));
    return Object.entries(status.receivers).sort(([, a], [, b]) => rank(b) - rank(a));
  }

  return {
    record,
    bytes,
    compact,
    duration,
    toneOf,
    receiverTone,
    ranked,
    rate: (...key: string[]) => rateAt(history.length - 1, key),
    rates: (...key: string[]) => history.slice(1).map((_, index) => rateAt(index + 1, key) ?? 0),
    perSecond: (rate: number | undefined) => (rate === undefined ? "–" : `${compact(rate)}/s`),
    count: (value: number) => value.toLocaleString("en"),
    ago: (status: HostStatus, time: string) => `${duration(Date.parse(status.time) - Date.parse(time))} ago`,
  };
}
