import { access, constants, statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { describeError, errorCode } from "../../component/errors.js";
import type { ProbeReport } from "../../component/exporter.js";
import { statIfThere } from "./line-file.js";
import { findPlace } from "./place.js";
import type { Settings } from "./settings.js";

/** Asks the system whether the files could be written, and makes none. */
export async function probePlace(settings: Settings, report: ProbeReport): Promise<void> {
  const { path } = settings;
  let step = "directory";
  try {
    const { directory } = await findPlace(settings);
    const existing = await nearestExisting(directory);
    await checkAccess(existing, constants.W_OK | constants.X_OK);
    const verdict = existing === directory ? "is writable" : `will be made in ${existing}, which is writable`;
    report(path, step, "ok", `${directory} ${verdict}`);

    if (settings.filename === undefined && (await statIfThere(path)) !== undefined) {
      step = "file";
      await checkAccess(path, constants.R_OK | constants.W_OK);
      report(path, step, "ok", "exists, and is writable");
    }

    step = "space";
    const { bavail, bsize, blocks } = await statfs(existing);
    const free = `${Math.floor((bavail * bsize) / 2 ** 20).toLocaleString("en")} MiB free`;
    // Some file systems tell no size at all.
    if (blocks > 0) report(path, step, bavail === 0 ? "failed" : "ok", bavail === 0 ? "the disk is full" : free);
  } catch (error) {
    const cause = errorCode(error) === "ENOTDIR" ? "a part of the path is not a directory" : describeError(error);
    report(path, step, "failed", cause);
  }
}

async function nearestExisting(directory: string): Promise<string> {
  const found = await statIfThere(directory);
  if (found === undefined && dirname(directory) !== directory) return nearestExisting(dirname(directory));
  if (!found?.isDirectory()) throw new Error(`${directory} is not a directory`);
  return directory;
}

async function checkAccess(path: string, mode: number): Promise<void> {
  await access(path, mode).catch((error: unknown) => {
    const code = errorCode(error);
    throw new Error(
      `${path} is ${code === "EROFS" ? "on a read-only file system" : `not writable by this user (${code})`}`,
    );
  });
}
