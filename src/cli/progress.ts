import type { Host, HostStats } from "../index.js";
import { counted } from "./output.js";
import { StatusLine } from "./status-line.js";

const REFRESH_MS = 250;
/** The rate is that of about the last two seconds. */
const SAMPLES = 8;

/** Keeps a line of progress on the terminal. Returns the function that replaces it with the summary. */
export function showProgress(host: Host): (stats: HostStats, wentWell: boolean) => void {
  const line = new StatusLine(process.stderr, process.stdout.isTTY ? [process.stdout] : []);
  const began = performance.now();
  const samples = [{ time: began, published: 0 }];
  const timer = setInterval(() => {
    const [stats, time] = [host.stats(), performance.now()];
    const [oldest = { time: began, published: 0 }] = samples;
    if (samples.push({ time, published: stats.published }) > SAMPLES) samples.shift();
    line.show(progressOf(stats, ((stats.published - oldest.published) * 1000) / (time - oldest.time)));
  }, REFRESH_MS);
  return (stats, wentWell) => {
    clearInterval(timer);
    line.close();
    process.stderr.write(`${summaryOf(stats, wentWell, performance.now() - began)}\n`);
  };
}

export function progressOf(stats: HostStats, rate: number): string {
  const behind = Object.values(stats.receivers)
    .flatMap(({ inputs }) => Object.values(inputs))
    .flatMap(({ bytes_behind: bytes }) => (typeof bytes === "number" ? bytes : []));
  return [
    `${counted(stats.published, "event")} read`,
    `${number(rate)}/s`,
    ...(behind.length > 0 ? [`${size(behind.reduce((sum, bytes) => sum + bytes))} behind`] : []),
    ...outcomesOf(stats),
  ].join(", ");
}

export function summaryOf(stats: HostStats, wentWell: boolean, elapsedMs: number): string {
  const read = `${counted(stats.published, "event")} read in ${(elapsedMs / 1000).toFixed(1)}s`;
  const left = named({ unconfirmed: stats.unconfirmed, "still queued": stats.queued });
  const parts = [`${read} (${number((stats.published * 1000) / elapsedMs)}/s)`, ...outcomesOf(stats), ...left];
  const failed = stats.failed.length > 0 ? `; failed: ${stats.failed.join(", ").replace(/\p{Cc}/gu, "?")}` : "";
  return `${wentWell ? "Done" : "Ended with problems"}: ${parts.join(", ")}${failed}`;
}

function outcomesOf({ delivered, filtered, retried, rejected, dropped, lost }: HostStats): string[] {
  return [`${number(delivered)} delivered`, ...named({ filtered, retried, rejected, dropped, lost })];
}

function named(counts: Record<string, number>): string[] {
  return Object.entries(counts).flatMap(([name, count]) => (count > 0 ? `${number(count)} ${name}` : []));
}

function number(value: number): string {
  return Math.round(value).toLocaleString("en");
}

function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}
