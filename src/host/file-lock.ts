import { closeSync, openSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { tryLock } from "../component/file-lock.js";
import { FILE_MODE } from "../component/state-file.js";

const POLL_MS = 25;

/** A lock that the operating system frees when its process ends, however it ends. It also holds within a process. */
export class FileLock {
  #descriptor: number | undefined;

  private constructor(descriptor: number) {
    this.#descriptor = descriptor;
  }

  /** Resolves with nothing if someone else still holds the lock after `patienceMs`. */
  static async acquire(file: string, patienceMs: number): Promise<FileLock | undefined> {
    const lock = new FileLock(openSync(file, "a+", FILE_MODE));
    try {
      for (let waited = 0; waited <= patienceMs; waited += POLL_MS) {
        if (waited > 0) await delay(POLL_MS);
        if (tryLock(lock.#descriptor as number)) return lock;
      }
    } catch (error) {
      lock.release();
      throw new Error(`cannot lock ${file}`, { cause: error });
    }
    lock.release();
    return undefined;
  }

  release(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}
