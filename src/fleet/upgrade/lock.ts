import { closeSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import { setTimeout as delay } from "node:timers/promises";
import { FILE_MODE } from "../../component/state-file.js";

interface LockCalls {
  tryLock(descriptor: number, options: { shared: boolean }): boolean;
}

export type Release = () => void;

const POLL_MS = 25;

/** A lock that ends with its process. Resolves with nothing if it is still another's after `patienceMs`. */
export async function lock(file: string, patienceMs: number, shared = false): Promise<Release | undefined> {
  const { tryLock } = createRequire(import.meta.url)("fs-native-extensions") as LockCalls;
  const descriptor = openSync(file, "a+", FILE_MODE);
  let held = false;
  try {
    for (let waited = 0; !held && waited <= patienceMs; waited += POLL_MS) {
      if (waited > 0) await delay(POLL_MS);
      held = tryLock(descriptor, { shared });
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
