import { type FileHandle, mkdir, open, realpath } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { tryLock } from "../../component/file-lock.js";
import { FILE_MODE, syncDirectory } from "../../component/state-file.js";
import { Timestamp } from "../../component/timestamp.js";
import { statIfThere } from "./line-file.js";
import { datedNames, fixedName, type Naming } from "./names.js";
import { expandDates } from "./options.js";
import type { Settings } from "./settings.js";

/** Where an exporter's files go. */
export interface Place {
  readonly directory: string;
  readonly naming: Naming;
  readonly manifestFile: string;
  readonly lockFile: string;
}

export async function findPlace({ path, filename, localTime }: Settings): Promise<Place> {
  const given = resolve(expandDates(path, Timestamp.now()));
  if (filename !== undefined) return placeOf(given, filename, datedNames(filename, localTime));
  const found = await statIfThere(given);
  if (found?.isDirectory()) throw new Error(`${given} is a directory; name a file in path, or add filename`);
  if (found !== undefined && !found.isFile()) {
    throw new Error(`${given} is not a regular file, so it cannot be synced; the console exporter prints events`);
  }
  // Rotation is to rename the file, not a link to it.
  const file = found === undefined ? given : await realpath(given);
  return placeOf(dirname(file), basename(file), fixedName(basename(file), localTime));
}

function placeOf(directory: string, name: string, naming: Naming): Place {
  const hidden = join(directory, `.${name}.bulkhead`);
  return { directory, naming, manifestFile: `${hidden}-files`, lockFile: `${hidden}-lock` };
}

/** What it makes survives a power cut. */
export async function makeDirectory(directory: string, mode: number): Promise<void> {
  const outermost = await mkdir(directory, { recursive: true, mode });
  if (outermost === undefined) return;
  for (let made = directory; made.length >= resolve(outermost).length; made = dirname(made)) {
    await syncDirectory(dirname(made));
  }
}

/** Held until the handle is closed or the process ends. Two writers would cut and rotate each other's lines. */
export async function lock({ lockFile }: Place): Promise<FileHandle> {
  const handle = await open(lockFile, "a+", FILE_MODE);
  try {
    if (tryLock(handle.fd)) return handle;
    throw new Error(`another file exporter writes to the same path, and holds ${lockFile}`);
  } catch (error) {
    await handle.close();
    throw error;
  }
}
