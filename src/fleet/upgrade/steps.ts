import { execFile } from "node:child_process";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { describeError } from "../../component/errors.js";
import type { UpgradeSettings } from "../../config/upgrade.js";
import { fetchArtifact } from "./artifact.js";
import { extractVersion } from "./extract.js";
import type { Install } from "./install.js";
import type { Journal } from "./journal.js";

const PROGRESS_INTERVAL_MS = 500;

export interface Job {
  readonly install: Install;
  readonly journal: Journal;
  readonly version: string;
  readonly url: URL;
  readonly settings: UpgradeSettings;
  readonly signal: AbortSignal;
  warn(message: string): void;
}

/** Goes from the download to the switch, under the lock. Up to the switch, a failure changes nothing but the state. */
export async function installVersion(job: Job): Promise<void> {
  const { install, journal, version, settings, signal } = job;
  const work = install.file("work");
  const [archive, unpacked] = [join(work, "artifact.tar.gz"), join(work, "unpacked")];
  const before = install.current();
  const fallback = before.fallback ?? before.version;
  try {
    await journal.enter("UPG_DOWNLOADING", { download_percent: 0 });
    await mkdir(work, { recursive: true });
    await fetchArtifact(job.url, version, archive, { ...job, progress: progressOf(journal) });

    await journal.enter("UPG_EXTRACTING");
    await extractVersion(archive, version, unpacked, { maxBytes: settings.max_size, signal });

    await journal.enter("UPG_REPLACING");
    // With a collector the watcher judges. Without, the next command would be the first to find out.
    const untried = await install.hasCollector();
    if (!untried) await checkThatItRuns(unpacked, job);
    signal.throwIfAborted();
    await install.adopt(version, unpacked);
    await journal.clearWork();
    await install.prune([version, fallback, before.version, install.running]);
    await install.switchTo({ version, fallback, untried });
  } catch (error) {
    await journal.clearWork();
    if (install.current().version !== version) {
      await journal.fail(describeError(signal.aborted ? signal.reason : error));
      return;
    }
  }
  await journal.enter("UPG_RESTARTING");
}

function progressOf(journal: Journal): (percent: number) => void {
  let last = performance.now();
  return (percent) => {
    if (percent < 100 && performance.now() - last < PROGRESS_INTERVAL_MS) return;
    last = performance.now();
    // A disk that fails is reported by the download.
    journal.update({ metadata: { download_percent: percent } }).catch(() => undefined);
  };
}

function checkThatItRuns(home: string, { version, settings, signal }: Job): Promise<void> {
  const args = [join(home, "dist/cli/main.js"), "--version"];
  const limits = { timeout: Math.ceil(settings.timeout), killSignal: "SIGKILL" as const, signal };
  return new Promise((resolve, reject) => {
    execFile(join(home, "node"), args, limits, (error, stdout, stderr) => {
      if (error === null && stdout.trim() === version) return resolve();
      const how = error === null ? `--version gave "${stdout.trim()}"` : `it ended with ${error.code ?? error.signal}`;
      reject(new Error(`the new version does not run here: ${how}${stderr === "" ? "" : `: ${stderr.trim()}`}`));
    });
  });
}
