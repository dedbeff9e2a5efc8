import { createRequire } from "node:module";

interface LockCalls {
  tryLock(descriptor: number, options: { shared: boolean }): boolean;
}

/** Takes the operating system's lock on an open file, if nobody holds it. It lasts until the descriptor is closed. */
export function tryLock(descriptor: number, shared = false): boolean {
  return (createRequire(import.meta.url)("fs-native-extensions") as LockCalls).tryLock(descriptor, { shared });
}
