import { renameSync, rmSync, writeFileSync } from "node:fs";
import { z } from "zod";
import { FILE_MODE } from "../../component/state-file.js";
import type { Host } from "../../index.js";
import { type Install, readJson } from "./install.js";

/** One bad event is no sign of a bad version. */
const REJECTED_ATTEMPTS = 3;

/** A collector's process id, or `before` for the old version's last word. */
type Reporter = number | "before";

/** What a collector on trial tells the watcher, which is of an older version: keys may be added, and never change. */
export interface HealthReport {
  /** Differs from one report to the next. */
  readonly beat: number;
  /** `ended` is a stop that was asked for, or the end of the input. */
  readonly phase: "starting" | "running" | "stopping" | "ended";
  /** The receivers that have failed, and the exporters whose events are all rejected, each with its error. */
  readonly failing: Readonly<Record<string, string>>;
  /** The exporters that cannot deliver at present. That may pass, so it only counts if it lasts. */
  readonly blocked: Readonly<Record<string, string>>;
  /** How often each exporter has tried to send. */
  readonly attempts?: Readonly<Record<string, number>> | undefined;
}

/**
 * On trial, an exporter that has delivered has shown that it can, and retries are then put down to its destination.
 * The old version's last word names every exporter in trouble, since that excuses the new one.
 */
export function healthOf(status: ReturnType<Host["status"]>, onTrial: boolean): HealthReport {
  const { state, receivers, exporters } = status;
  // A host stays ready when a discovered input fails, as by one pod's wrong hint.
  const inputsCount = !onTrial || status.problems.length > 0;
  const failing = Object.entries(receivers).flatMap(([id, one]): [string, string][] =>
    one.state === "failed" || (inputsCount && one.error !== undefined) ? [[id, one.error ?? "failed"]] : [],
  );
  const blocked: [string, string][] = [];
  for (const [id, one] of Object.entries(exporters)) {
    const error = one.last_error?.message ?? one.state;
    const proven = onTrial && one.events.delivered > 0;
    const stuck = one.state === "unhealthy" || (one.state === "retrying" && !proven);
    // With nothing left to send, the state is that of an attempt long past.
    if (stuck && (!onTrial || one.events.queued > 0)) blocked.push([id, error]);
    if (one.state === "rejecting" && !proven && (!onTrial || one.attempts >= REJECTED_ATTEMPTS)) {
      failing.push([`the exporter ${id}`, error]);
    }
  }
  return {
    beat: performance.now(),
    phase: state === "created" || state === "starting" ? "starting" : state === "running" ? "running" : "stopping",
    failing: Object.fromEntries(failing),
    blocked: Object.fromEntries(blocked),
    attempts: Object.fromEntries(Object.entries(exporters).map(([id, one]) => [id, one.attempts])),
  };
}

function fileOf(install: Install, reporter: Reporter): string {
  return install.file(`health-${reporter}.json`);
}

/** Not synced, since it means nothing after a power cut. Synchronous, so that a busy thread pool cannot delay it. */
export function writeHealth(install: Install, reporter: Reporter, report: HealthReport): void {
  const file = fileOf(install, reporter);
  writeFileSync(`${file}.tmp`, JSON.stringify(report), { mode: FILE_MODE });
  renameSync(`${file}.tmp`, file);
}

export function readHealth(install: Install, reporter: Reporter): HealthReport | undefined {
  const phase = z.enum(["starting", "running", "stopping", "ended"]);
  const errors = z.record(z.string(), z.string());
  const attempts = z.record(z.string(), z.number()).optional();
  const schema = z.object({ beat: z.number(), phase, failing: errors, blocked: errors, attempts });
  return schema.safeParse(readJson(fileOf(install, reporter))).data;
}

export function removeHealth(install: Install, reporter: Reporter): void {
  rmSync(fileOf(install, reporter), { force: true });
}
