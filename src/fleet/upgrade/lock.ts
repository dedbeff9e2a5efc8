import { closeSync, openSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { tryLock } from "../../component/file-lock.js";
import { FILE_MODE } from "../../component/state-file.js";

export type Release = () => void;

const POLL_MS = 25;

/** A lock that ends with its process. Resolves with nothing if it is still another's after `patienceMs`. */
export async function lock(file: string, patienceMs: number, shared = false): Promise<Release | undefined> {
  const descriptor = openSync(file, "a+", FILE_MODE);
  let held = false;
  try {
    for (let waited = 0; !held && waited <= patienceMs; waited += POLL_MS) {
      if (waited > 0) await delay(POLL_MS);
      held = tryLock(descriptor, shared);
    }
  } finally {
    if (!held) closeSync(descriptor);
  }
  if (!held) return undefined;
  return () => {
    if (held) closeSync(descriptor);
    held = false;
  };
}
