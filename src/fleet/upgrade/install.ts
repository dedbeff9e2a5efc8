import { existsSync, readFileSync } from "node:fs";
import { chmod, mkdir, open, readdir, rename, rm, rmdir } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { fillAndRename, makeStateDirectory, syncDirectory } from "../../component/state-file.js";
import { lock, type Release } from "./lock.js";
import { isVersion } from "./names.js";

/** A version is installed if it has this, so it comes last and goes first. */
export const MANIFEST = "manifest.json";
/** All that a version's folder is given. Whatever else is in it is the user's, and stays. */
export const VERSION_PARTS: readonly string[] = Object.freeze([
  ...["node", "dist", "node_modules", "package.json", "licenses"],
  MANIFEST,
]);

/** The file `current`, which the launcher reads too. One rename of it is the whole switch. */
export interface Current {
  readonly version: string;
  /** While `version` is on trial, the proven one. */
  readonly fallback?: string | undefined;
  /** None of `version` is known to run, so commands other than the collector use the fallback. */
  readonly untried?: boolean;
}

/** An unpacked tarball. Of its folder, an upgrade touches `current`, `versions` and `upgrade`, and nothing else. */
export class Install {
  readonly root: string;
  /** The version that this process is. */
  readonly running: string;

  constructor(root: string, running: string) {
    this.root = root;
    this.running = running;
  }

  /** The install whose Node runs this process. One by npm is none. */
  static find(node = process.execPath): Install | undefined {
    const home = dirname(node);
    if (basename(dirname(home)) !== "versions" || !existsSync(join(home, MANIFEST))) return undefined;
    return new Install(dirname(dirname(home)), basename(home));
  }

  home(version: string): string {
    return join(this.root, "versions", version);
  }

  /** A file of the upgrade's own. */
  file(name: string): string {
    return join(this.root, "upgrade", name);
  }

  async prepare(): Promise<void> {
    await makeStateDirectory(this.file(""));
  }

  /** Read as the launcher does. If it names nothing, the launcher has chosen the version that runs. */
  current(): Current {
    const [version = "", fallback = "", untried] = this.#words();
    if (isVersion(version) && this.#has(fallback)) return { version, fallback, untried: untried !== undefined };
    return { version: this.#has(version) ? version : this.running };
  }

  async switchTo({ version, fallback, untried }: Current): Promise<void> {
    const [staged, file] = [this.file("current.tmp"), join(this.root, "current")];
    await fillAndRename(await open(staged, "w"), staged, file, async (handle) => {
      await handle.chmod(0o644);
      await handle.writeFile(`${[version, fallback, untried && "untried"].filter(Boolean).join(" ")}\n`);
    });
  }

  /** Writes `current` anew if it names nothing. Resolves with whether it did. */
  async repair(): Promise<boolean> {
    const { version } = this.current();
    if (this.#words()[0] === version) return false;
    await this.switchTo({ version });
    return true;
  }

  /** Moves an unpacked version in beside the others. */
  async adopt(version: string, unpacked: string): Promise<void> {
    const home = this.home(version);
    await this.remove(version);
    await mkdir(home, { recursive: true });
    await chmod(home, 0o755);
    for (const part of VERSION_PARTS) {
      if (existsSync(join(unpacked, part))) await rename(join(unpacked, part), join(home, part));
    }
    await syncDirectory(home);
    await syncDirectory(dirname(home));
  }

  async remove(version: string): Promise<void> {
    const home = this.home(version);
    for (const part of VERSION_PARTS.toReversed()) await rm(join(home, part), { recursive: true, force: true });
    await rmdir(home).catch(() => undefined);
  }

  async prune(keep: readonly string[]): Promise<void> {
    for (const entry of await readdir(this.home(""), { withFileTypes: true })) {
      if (entry.isDirectory() && isVersion(entry.name) && !keep.includes(entry.name)) await this.remove(entry.name);
    }
  }

  /** Held by whoever changes the install or the state. */
  lockChanges(patienceMs: number): Promise<Release | undefined> {
    return lock(this.file("change.lock"), patienceMs);
  }

  /** Tells other processes that a collector here will follow a switch. */
  announceCollector(): Promise<Release | undefined> {
    return lock(this.file("collector.lock"), 5000, true);
  }

  async hasCollector(): Promise<boolean> {
    // Another who asks holds the lock for an instant.
    const release = await lock(this.file("collector.lock"), 50);
    release?.();
    return release === undefined;
  }

  /** As the shell splits them: if the two disagreed on a version, the collector would restart for ever. */
  #words(): string[] {
    const [line = ""] = readOrEmpty(join(this.root, "current")).split("\n");
    return line.match(/[^ \t]+/g) ?? [];
  }

  #has(version: string): boolean {
    return isVersion(version) && existsSync(join(this.home(version), MANIFEST));
  }
}

function readOrEmpty(file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch {
    return "";
  }
}

/** Nothing, if the file is missing or is not JSON. */
export function readJson(file: string): unknown {
  try {
    return JSON.parse(readOrEmpty(file));
  } catch {
    return undefined;
  }
}
