import { describeError, errorCode } from "../../component/errors.js";
import { sleep } from "../../component/sleep.js";
import { upgradeOptions } from "../../config/upgrade.js";
import { type HealthReport, readHealth, removeHealth } from "./health.js";
import type { Install } from "./install.js";
import { Journal } from "./journal.js";
import { type OutageProbe, Outages } from "./outages.js";

const POLL_MS = 100;
const LOCK_PATIENCE_MS = 60_000;
/** A version that takes its whole container down leaves no watcher to say so. */
const MAX_STARTS = 3;
const LONGEST_STOP_MS = 30_000;

export interface Trial {
  readonly install: Install;
  readonly version: string;
  /** The collector's. */
  readonly pid: number;
  /** Another watcher was killed during this start of the collector. */
  readonly resumed: boolean;
  /** Stops the watching with no verdict; it begins anew with the next start. */
  readonly signal: AbortSignal;
  readonly probe: OutageProbe;
  log(message: string): void;
}

type Verdict = { readonly kind: "healthy" | "open" | "settled" } | { readonly kind: "failed"; readonly reason: string };

type Problems = HealthReport["failing"];

interface Terms {
  readonly watchMs: number;
  readonly timeoutMs: number;
  /** An earlier watcher saw this collector healthy. */
  readonly wasHealthy: boolean;
}

/** Runs in the proven version beside a collector on trial, and keeps or rolls back that one's version. */
export async function watchTrial(trial: Trial): Promise<void> {
  const { install, version, pid, log } = trial;
  const journal = new Journal(install, { warn: log });
  const change = async (work: (starts: number) => Promise<void>): Promise<void> => {
    const release = await install.lockChanges(LOCK_PATIENCE_MS);
    if (release === undefined) throw new Error("another process keeps the install locked");
    try {
      const record = await journal.recover().catch((error: unknown) => void log(describeError(error)));
      const current = install.current();
      if (current.fallback === undefined || current.version !== version) return;
      // A later request that failed has taken this trial's record.
      const ours = record === undefined || record.target_version === version;
      if (!ours) await journal.begin(version, undefined, upgradeOptions().parse({}), "UPG_RESTARTING");
      await work(journal.read()?.starts ?? 0);
    } finally {
      release();
    }
  };
  // Without its bookkeeping, as on a full disk, the watcher can still judge.
  const note = (work: (starts: number) => Promise<void>): Promise<void> =>
    change(work).catch((error: unknown) => log(`cannot record the state of the upgrade: ${describeError(error)}`));

  await install.prepare();
  const leave = await install.announceCollector();
  await note((starts) => journal.update({ starts: starts + (trial.resumed ? 0 : 1) }));
  const { watch, timeout } = upgradeOptions().parse({});
  const record = journal.read();
  const { watch_ms: watchMs = watch, timeout_ms: timeoutMs = timeout, starts = 1 } = record ?? {};
  const wasHealthy = trial.resumed && record?.states.at(-1) === "UPG_WATCHING";
  const verdict: Verdict =
    starts > MAX_STARTS
      ? { kind: "failed", reason: `was killed ${MAX_STARTS} times before it had proved healthy` }
      : await judge(trial, { watchMs, timeoutMs, wasHealthy }, () => note(() => journal.enter("UPG_WATCHING")));

  if (verdict.kind === "open") await note((starts) => journal.update({ starts: Math.max(0, starts - 1) }));
  if (verdict.kind === "healthy") await change(() => journal.commit());
  if (verdict.kind === "failed") {
    log(`${version} ${verdict.reason}; rolling back to ${install.running}`);
    await change(() => journal.rollBack(`${version} ${verdict.reason}`));
  }
  if (install.current().version !== version) await endProcess(pid, Math.min(timeoutMs, LONGEST_STOP_MS));
  removeHealth(install, pid);
  leave?.();
}

async function judge(
  trial: Trial,
  { watchMs, timeoutMs, wasHealthy }: Terms,
  becameHealthy: () => Promise<void>,
): Promise<Verdict> {
  const { install, version, pid, signal } = trial;
  const failed = (reason: string): Verdict => ({ kind: "failed", reason });
  const before = readHealth(install, "before");
  const outages = new Outages(trial.probe, timeoutMs);
  let goodAt = performance.now();
  let healthySince: number | undefined;
  // In a container, a report from before a kill may have the same process id.
  let last = readHealth(install, pid);
  for (; !signal.aborted; await sleep(POLL_MS, signal)) {
    const alive = isAlive(pid);
    const report = readHealth(install, pid);
    const current = install.current();
    if (current.fallback === undefined || current.version !== version) return { kind: "settled" };
    const failure = firstOf(newIn(report?.failing, before?.failing));
    const { blamed, undecided } = outages.assess(newIn(report?.blocked, before?.blocked), report?.attempts);
    const problem = failure || firstOf(blamed);
    if (!alive) {
      if (report?.phase === "ended") return { kind: "open" };
      // A signal to the whole process group may reach this process last.
      await sleep(POLL_MS, signal);
      if (signal.aborted) break;
      const when = wasHealthy || healthySince !== undefined ? "while it was watched" : "before it became healthy";
      return failed(`exited ${when}${problem || "; what it wrote is in the collector's log"}`);
    }
    const now = performance.now();
    if (report?.phase === "running" && report.beat !== last?.beat) {
      if (failure !== "" && healthySince !== undefined) return failed(`did not stay healthy${problem}`);
      if (problem === "") goodAt = now;
      if (problem === "" && !undecided) {
        if (healthySince === undefined) await becameHealthy();
        healthySince ??= now;
        if (now - healthySince >= watchMs) return { kind: "healthy" };
      }
    }
    last = report;
    if (now - goodAt > timeoutMs) {
      const lapse = problem === "" ? "did not answer for" : "was unhealthy for";
      const what = healthySince === undefined ? "did not become healthy within" : lapse;
      return failed(`${what} ${timeoutMs / 1000}s${problem}`);
    }
  }
  return { kind: "open" };
}

/** What was wrong under the old version too is not held against the new. */
function newIn(now: Problems = {}, before: Problems = {}): Problems {
  return Object.fromEntries(Object.entries(now).filter(([id]) => !Object.hasOwn(before, id)));
}

function firstOf(problems: Problems): string {
  const [found] = Object.entries(problems);
  return found === undefined ? "" : `: ${found.join(": ")}`;
}

/** The launcher reaps the collector, so it is never found as a zombie. */
function isAlive(pid: number, signal: NodeJS.Signals | 0 = 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch (error) {
    if (errorCode(error) === "ESRCH") return false;
    throw error;
  }
}

async function endProcess(pid: number, patienceMs: number): Promise<void> {
  const deadline = performance.now() + patienceMs;
  const never = new AbortController().signal;
  for (let alive = isAlive(pid, "SIGTERM"); alive; alive = isAlive(pid)) {
    if (performance.now() > deadline) return void isAlive(pid, "SIGKILL");
    await sleep(POLL_MS, never);
  }
}
