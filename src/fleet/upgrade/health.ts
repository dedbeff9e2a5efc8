import { renameSync, rmSync, writeFileSync } from "node:fs";
import { z } from "zod";
import { FILE_MODE } from "../../component/state-file.js";
import { type Install, readJson } from "./install.js";

/** A collector's process id, or `before` for the old version's last word. */
type Reporter = number | "before";

/** What a collector on trial tells the watcher, which is of an older version: keys may be added, and never change. */
export interface HealthReport {
  /** Differs from one report to the next. */
  readonly beat: number;
  /** `ended` is a stop that was asked for, or the end of the input. */
  readonly phase: "starting" | "running" | "stopping" | "ended";
  /** The receivers that have failed, each with its error. */
  readonly failing: Readonly<Record<string, string>>;
  /** The exporters that cannot deliver at present. That may pass, so it only counts if it lasts. */
  readonly blocked: Readonly<Record<string, string>>;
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
  const schema = z.object({ beat: z.number(), phase, failing: errors, blocked: errors });
  return schema.safeParse(readJson(fileOf(install, reporter))).data;
}

export function removeHealth(install: Install, reporter: Reporter): void {
  rmSync(fileOf(install, reporter), { force: true });
}
