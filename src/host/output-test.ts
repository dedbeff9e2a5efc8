import { BufferPool } from "../component/buffer-pool.js";
import { describeError } from "../component/errors.js";
import type { Exporter, ProbeReport } from "../component/exporter.js";
import type { Logger } from "../component/logger.js";
import type { Signal } from "../component/payload.js";
import { MAX_TIMER_MS } from "../component/sleep.js";
import { ConfigError, type ConfigProblem } from "../config/problems.js";
import type { ExporterSettings, HostSettings } from "../config/settings.js";
import { suggest } from "../config/suggest.js";

const DEFAULT_TIMEOUT_MS = 10_000;
/** After the timeout, a probe has this long to say which step was under way. */
const GRACE_MS = 500;

export interface OutputTestOptions {
  /** Ids as configured; all exporters unless given. */
  readonly exporters?: readonly string[] | undefined;
  /** For the whole test; 10 s unless given. */
  readonly timeoutMs?: number | undefined;
}

export interface OutputStep {
  /** Empty for what concerns the exporter as a whole. */
  readonly address: string;
  readonly step: string;
  readonly outcome: Parameters<ProbeReport>[2];
  readonly detail: string;
}

export interface OutputResult {
  readonly id: string;
  /** `untested` if the exporter has no `probe`. */
  readonly outcome: "ok" | "failed" | "untested";
  readonly steps: readonly OutputStep[];
}

export interface OutputTest {
  readonly exporters: readonly OutputResult[];
  readonly warnings: readonly ConfigProblem[];
}

/** Probes the exporters, all at once. Starts no receiver and opens no state, so it can run beside a host. */
export async function runOutputTest(settings: HostSettings, options: OutputTestOptions): Promise<OutputTest> {
  const { exporters: wanted = [], timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  const ids = settings.exporters.map(({ id }) => id);
  const unknown = wanted
    .filter((id) => !ids.includes(id))
    .map((id) => `no pipeline has an exporter "${id}"${suggest(id, ids)}`);
  if (unknown.length > 0)
    throw new ConfigError(unknown.map((message) => ({ severity: "error", setting: "", message })));

  const pipelines = settings.receivers.flatMap((receiver) => receiver.pipelines);
  const results = settings.exporters
    .filter(({ id }) => wanted.length === 0 || wanted.includes(id))
    .map((exporter) => {
      const signals = pipelines.filter(({ exporters }) => exporters.includes(exporter)).map(({ signal }) => signal);
      return testExporter(exporter, [...new Set(signals)], timeoutMs);
    });
  return { exporters: await Promise.all(results), warnings: settings.warnings };
}

async function testExporter(settings: ExporterSettings, probing: Signal[], timeoutMs: number): Promise<OutputResult> {
  const { id, definition, options, dialect } = settings;
  const steps: OutputStep[] = [];
  const report: ProbeReport = (address, step, outcome, detail) => void steps.push({ address, step, outcome, detail });
  const warn = (message: string): void => report("", "log", "warning", message);
  const logger: Logger = { debug: () => undefined, info: () => undefined, warn, error: warn };
  const expiry = new AbortController();
  const late = new Error(`timed out after ${timeoutMs / 1000}s`);
  let exporter: Exporter | undefined;
  let step = "start";

  const probe = async (): Promise<void> => {
    exporter = definition.create(options, { id, logger, dialect, buffers: new BufferPool(), probing });
    if (exporter.probe === undefined) return;
    await exporter.start?.();
    step = "probe";
    await exporter.probe(report, expiry.signal);
  };
  const timer = setTimeout(() => expiry.abort(late), Math.min(timeoutMs, MAX_TIMER_MS));
  await within(timeoutMs + GRACE_MS, probe(), late).catch((error) => report("", step, "failed", describeError(error)));
  clearTimeout(timer);
  const close = async (): Promise<void> => exporter?.probe && exporter.close?.();
  // The verdict is on the destination, and a close that fails or hangs says nothing about that.
  await within(GRACE_MS, close(), late).catch(() => undefined);

  const failed = steps.some(({ outcome }) => outcome === "failed");
  const tested = steps.some(({ step: name }) => name !== "log");
  return { id, outcome: failed ? "failed" : tested ? "ok" : "untested", steps: [...steps] };
}

function within(ms: number, work: Promise<void>, late: Error): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(late), Math.min(ms, MAX_TIMER_MS));
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
