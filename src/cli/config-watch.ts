import { stat } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";

const POLL_MS = 250;
/** Files that have changed more recently than this may be half written. */
const QUIET_MS = 500;

/**
 * Notices when config files change. It polls by name and through links, which also sees a file that was renamed into
 * place, a swapped link to a directory, and a change on a network mount.
 */
export class ConfigWatch {
  readonly #files: readonly string[];
  /** The version that was read last. */
  #seen: string;

  private constructor(files: readonly string[], seen: string) {
    this.#files = files;
    this.#seen = seen;
  }

  /** Call it before the files are first read, so that no change falls between. */
  static async of(files: readonly string[]): Promise<ConfigWatch> {
    return new ConfigWatch(files, await versionOf(files));
  }

  /** Resolves when the files differ from what was read last. */
  async changed(): Promise<void> {
    do await delay(POLL_MS, undefined, { ref: false });
    while ((await versionOf(this.#files)) === this.#seen);
  }

  /** Calls `load` once the files are at rest, and again if they changed under it. */
  async read<Config>(load: () => Promise<Config>): Promise<Config> {
    for (;;) {
      const version = await versionOf(this.#files);
      await delay(QUIET_MS);
      if ((await versionOf(this.#files)) !== version) continue;
      const loading = load();
      await Promise.allSettled([loading]);
      if ((await versionOf(this.#files)) !== version) continue;
      this.#seen = version;
      return loading;
    }
  }
}

async function versionOf(files: readonly string[]): Promise<string> {
  const tags = files.map((file) =>
    stat(file).then(
      (found) =>
        found.isFile() ? `${found.dev}:${found.ino}:${found.size}:${found.mtimeMs}:${found.ctimeMs}` : "other",
      () => "missing",
    ),
  );
  return (await Promise.all(tags)).join();
}
