import { watch } from "node:fs";
import { basename, join } from "node:path";
import type { NameListener } from "./crowded-directories.js";
import { isAbsent, nodeAt, statPath } from "./disk.js";

export interface WatchListener {
  /** Something happened to `path`. `named` says that a name came or went, rather than that content changed. */
  changed(path: string, named: boolean): void;
  /** Only a full scan can tell what happened. */
  unsure(): void;
  failed(directory: string, error: unknown): void;
}

interface Watch {
  close(): void;
}

/** Joins a watch that other inputs share, if there can be one on this directory. */
type Join = (directory: string, node: string, listener: NameListener) => Watch | undefined;

/** Leaves a recursive removal the time to get from a file to its directory. */
const DOUBT_MS = 100;

/** File-system events for a set of directories. They only make things quicker: polling finds whatever they miss. */
export class DirectoryWatcher {
  readonly #watched = new Map<string, { readonly node: string; readonly watcher: Watch }>();
  readonly #listener: WatchListener;
  readonly #join: Join | undefined;
  readonly #doubted = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

  constructor(listener: WatchListener, joinShared?: Join) {
    this.#join = joinShared;
    this.#listener = listener;
  }

  /** Watches just these. Returns whether any is new, in which case events before now were missed. */
  watchOnly(directories: ReadonlySet<string>): boolean {
    for (const directory of this.#watched.keys()) if (!directories.has(directory)) this.#drop(directory);
    let added = false;
    for (const directory of directories) if (this.add(directory)) added = true;
    return added;
  }

  add(directory: string): boolean {
    try {
      const node = statPath(directory, true)?.node;
      if (node === this.#watched.get(directory)?.node) return false;
      this.#drop(directory);
      if (node === undefined) return false;
      const shared = this.#join?.(directory, node, (name, named) =>
        name === undefined ? this.#reset(directory) : this.#listener.changed(join(directory, name), named),
      );
      const watcher = shared ?? this.#watchAlone(directory);
      this.#watched.set(directory, { node, watcher });
      return true;
    } catch (error) {
      if (!isAbsent(error)) this.#listener.failed(directory, error);
      return false;
    }
  }

  /** Checks soon that `directory` is still there: its removal gives no event while a file that was in it is open. */
  doubt(directory: string): void {
    this.#doubted.add(directory);
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      for (const doubted of this.#doubted) {
        const node = this.#watched.get(doubted)?.node;
        if (node !== undefined && node !== nodeAt(doubted, true)) this.#reset(doubted);
      }
      this.#doubted.clear();
    }, DOUBT_MS);
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.watchOnly(new Set());
  }

  #watchAlone(directory: string): Watch {
    const watcher = watch(directory, (type, name) => {
      if (name !== null) this.#listener.changed(join(directory, name), type === "rename");
      // An event about the directory itself carries its own name. One made anew may reuse the inode.
      if (name === null || (type === "rename" && name === basename(directory))) this.#reset(directory);
    });
    return watcher.on("error", () => this.#reset(directory));
  }

  #reset(directory: string): void {
    this.#drop(directory);
    this.#listener.unsure();
  }

  #drop(directory: string): void {
    this.#watched.get(directory)?.watcher.close();
    this.#watched.delete(directory);
  }
}
