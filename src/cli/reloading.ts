import { stat } from "node:fs/promises";
import { StoppedError } from "../index.js";
import type { ConfigLoader } from "./config-flags.js";
import type { ConfigWatch } from "./config-watch.js";

/** A host, or what steers one. */
export interface Reloadable {
  reload(read: () => Promise<object>): Promise<unknown>;
}

/** Reloads a host from its config files. The host logs each outcome, so nothing here rejects. */
export class Reloader {
  readonly #host: Reloadable;
  readonly #load: ConfigLoader;
  #waiting = false;

  constructor(host: Reloadable, load: ConfigLoader) {
    this.#host = host;
    this.#load = load;
  }

  /** Requests that come before the files are read are one. */
  request(): void {
    if (this.#waiting) return;
    this.#waiting = true;
    const read = (): Promise<object> => {
      this.#waiting = false;
      return this.#read();
    };
    this.#host.reload(read).catch(() => undefined);
  }

  /** Goes on until the host stops. */
  async follow(watch: ConfigWatch): Promise<void> {
    for (let stopped = false; !stopped; ) {
      await watch.changed();
      // Waiting for the files to rest must not hold up other changes to the host.
      const config = watch.read(() => this.#read());
      await Promise.allSettled([config]);
      stopped = await this.#host
        .reload(() => config)
        .then(
          () => false,
          (error: unknown) => error instanceof StoppedError,
        );
    }
  }

  async #read(): Promise<object> {
    for (const file of this.#load.files()) {
      const found = await stat(file).catch(() => undefined);
      // Opening a pipe again could wait for ever.
      if (found?.isFile() === false) throw new Error(`${file} is not a plain file, so it cannot be read again`);
    }
    return this.#load();
  }
}
