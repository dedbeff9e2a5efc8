import { type FSWatcher, readdirSync, watch } from "node:fs";
import { basename, join } from "node:path";
import { nodeAt } from "./disk.js";
import { type Literal, partsOf, shapeOf } from "./literals.js";
import { MultiMap } from "./multimap.js";

/** Without a name, the watch has ended. */
export type NameListener = (name: string | undefined, named: boolean) => void;

/** The literals of one shape: who waits for each, and the names that hold each. */
interface Index {
  readonly example: Literal;
  readonly listeners: MultiMap<NameListener>;
  users: number;
  names: MultiMap<string> | undefined;
}

/**
 * Directories such as `/var/log/containers`, in which each of a receiver's many inputs looks for its own few names.
 * Each has one watch and one listing, so that a new file or a scan costs the same however many inputs there are.
 */
export class CrowdedDirectories {
  readonly #directories = new Map<string, CrowdedDirectory>();

  /** Tells of the names that hold one of `literals`. */
  watch(directory: string, node: string, literals: readonly Literal[], listener: NameListener): { close(): void } {
    const key = `${node} ${directory}`;
    const crowded = this.#directories.get(key) ?? new CrowdedDirectory(directory, () => this.#directories.delete(key));
    this.#directories.set(key, crowded);
    return { close: crowded.subscribe(literals, listener) };
  }

  /** The names that hold one of `literals`, by a listing that events have kept up. Nothing if nobody watches so. */
  list(directory: string, node: string, literals: readonly Literal[], maxAgeMs: number): string[] | undefined {
    return this.#directories.get(`${node} ${directory}`)?.list(literals, maxAgeMs);
  }
}

class CrowdedDirectory {
  readonly #path: string;
  readonly #watcher: FSWatcher;
  readonly #indexes = new Map<string, Index>();
  readonly #listeners = new Set<NameListener>();
  #ended: (() => void) | undefined;
  readonly #names = new Set<string>();
  #listedAt = -Infinity;

  constructor(path: string, ended: () => void) {
    this.#path = path;
    this.#ended = ended;
    this.#watcher = watch(path, (type, name) => {
      if (name === null || (type === "rename" && name === basename(path))) this.#end();
      else this.#changed(name, type === "rename");
    });
    this.#watcher.on("error", () => this.#end());
  }

  subscribe(literals: readonly Literal[], listener: NameListener): () => void {
    this.#listeners.add(listener);
    for (const literal of literals) {
      const shape = shapeOf(literal);
      const index = this.#indexes.get(shape) ?? {
        example: literal,
        listeners: new MultiMap(),
        users: 0,
        names: undefined,
      };
      this.#indexes.set(shape, index);
      index.listeners.add(literal.text, listener);
      index.users++;
    }
    return () => {
      if (!this.#listeners.delete(listener)) return;
      for (const literal of literals) {
        const index = this.#indexes.get(shapeOf(literal)) as Index;
        index.listeners.delete(literal.text, listener);
        if (--index.users === 0) this.#indexes.delete(shapeOf(literal));
      }
      if (this.#listeners.size === 0) this.#end();
    };
  }

  list(literals: readonly Literal[], maxAgeMs: number): string[] | undefined {
    if (!literals.every((literal) => this.#indexes.has(shapeOf(literal)))) return undefined;
    if (performance.now() - this.#listedAt > maxAgeMs) {
      const listed = new Set(readdirSync(this.#path));
      this.#listedAt = performance.now();
      for (const name of this.#names) if (!listed.has(name)) this.#note(name, false);
      for (const name of listed) this.#note(name, true);
    }
    const found = literals.flatMap((literal) => {
      const index = this.#indexes.get(shapeOf(literal)) as Index;
      if (index.names === undefined) {
        index.names = new MultiMap();
        for (const name of this.#names) for (const part of partsOf(name, literal)) index.names.add(part, name);
      }
      return [...index.names.get(literal.text)];
    });
    return [...new Set(found)];
  }

  #changed(name: string, named: boolean): void {
    if (named) this.#note(name, nodeAt(join(this.#path, name)) !== undefined);
    const concerned = [...this.#indexes.values()].flatMap(({ example, listeners }) =>
      partsOf(name, example).flatMap((part) => [...listeners.get(part)]),
    );
    for (const listener of new Set(concerned)) listener(name, named);
  }

  #note(name: string, exists: boolean): void {
    if (this.#names.has(name) === exists) return;
    const change = exists ? "add" : "delete";
    this.#names[change](name);
    for (const { example, names } of this.#indexes.values()) {
      for (const part of partsOf(name, example)) names?.[change](part, name);
    }
  }

  #end(): void {
    const ended = this.#ended;
    if (ended === undefined) return;
    this.#ended = undefined;
    ended();
    this.#watcher.close();
    for (const listener of [...this.#listeners]) listener(undefined, true);
  }
}
