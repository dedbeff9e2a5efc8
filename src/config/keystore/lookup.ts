import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Paths } from "../../component/paths.js";
import type { Environment } from "../variables.js";
import { type KeystoreContent, keystoreFile, readKeystore } from "./file.js";

/** The keystores that one part of a config can see, nearest first. Each is opened once, when a name is first missed. */
export class Keystores {
  readonly #env: Environment;
  readonly #places: readonly Paths[];
  readonly #opened: Map<string, KeystoreContent | Error | undefined>;

  constructor(env: Environment, places: readonly Paths[] = [], opened = new Map()) {
    this.#env = env;
    this.#places = places;
    this.#opened = opened;
  }

  with(paths: Paths): Keystores {
    return new Keystores(this.#env, [paths, ...this.#places], this.#opened);
  }

  /** The same keystores, as they are on disk now. */
  reopened(): Keystores {
    return new Keystores(this.#env, this.#places);
  }

  get(name: string): string | undefined {
    for (const { data } of this.#places) {
      const value = this.#open(keystoreFile(data))?.secrets.get(name);
      if (value !== undefined) return value;
    }
    return undefined;
  }

  /** A keystore of Filebeat's, where a missing variable may well be. */
  filebeatFile(): string | undefined {
    const directories = this.#places.flatMap(({ data, config }) => [data, config]);
    return directories.map((directory) => join(directory, "filebeat.keystore")).find((file) => existsSync(file));
  }

  #open(file: string): KeystoreContent | undefined {
    try {
      if (!this.#opened.has(file)) this.#opened.set(file, readKeystore(file, this.#env));
    } catch (error) {
      this.#opened.set(file, error as Error);
    }
    const content = this.#opened.get(file);
    if (content instanceof Error) throw content;
    return content;
  }
}
