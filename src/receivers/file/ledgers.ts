import type { ReceiverContext } from "../../component/receiver.js";
import type { CheckpointStore, State } from "../../protocols/checkpoints/store.js";
import { statPath } from "./disk.js";
import { Generation, isGenerationState } from "./generation.js";

/** The key that marks the ledger of an input that autodiscover started. */
export const TRANSIENT = "transient";

/**
 * The checkpoints of all file inputs of a receiver, found by input without a walk through all the keys. A ledger's keys
 * are its prefix, which ends in a slash, and a name.
 */
export class Ledgers {
  readonly store: CheckpointStore;
  /** For each prefix its names, each with the path of its file where that has been looked up. */
  readonly #names = new Map<string, Map<string, string | undefined>>();
  /** The prefixes that no running input has. */
  readonly #idle = new Set<string>();

  readonly #context: Pick<ReceiverContext, "logger" | "count">;

  constructor(store: CheckpointStore, { logger, count }: Pick<ReceiverContext, "logger" | "count">) {
    this.#context = { logger, count };
    this.store = store;
    for (const key of store.keys("file/")) {
      const cut = key.lastIndexOf("/") + 1;
      this.#note(key.slice(0, cut), key.slice(cut));
      this.#idle.add(key.slice(0, cut));
    }
  }

  /** Returns false if a running input has it. */
  claim(prefix: string): boolean {
    this.#idle.delete(prefix);
    return this.store.claim(prefix);
  }

  unclaim(prefix: string): void {
    this.store.unclaim(prefix);
    if (this.#names.has(prefix)) this.#idle.add(prefix);
    this.#dropIfSpent(prefix);
  }

  get(prefix: string, name: string | number): unknown {
    return this.store.get(prefix + name);
  }

  set(prefix: string, name: string | number, state: State): void {
    this.#note(prefix, `${name}`);
    this.store.set(prefix + name, state);
  }

  delete(prefix: string, name: string | number): void {
    this.store.delete(prefix + name);
    const names = this.#names.get(prefix);
    if (!names?.delete(`${name}`) || names.size > 0) return;
    this.#names.delete(prefix);
    this.#idle.delete(prefix);
  }

  /** The numbers of a ledger's generations, in order. */
  serials(prefix: string): number[] {
    const serials = [...(this.#names.get(prefix)?.keys() ?? [])].map(Number);
    return serials.filter((serial) => serial > 0).sort((a, b) => a - b);
  }

  /** The generations with such a path in the ledgers that no running input has, and whose prefix starts so. */
  leftBehind(start: string, wanted: (path: string) => boolean): [prefix: string, serial: number][] {
    const found: [string, number][] = [];
    for (const prefix of this.#idle) {
      const names = prefix.startsWith(start) ? this.#names.get(prefix) : undefined;
      for (const [name, known] of names ?? []) {
        const path = known ?? this.#pathOf(prefix, name);
        if (known === undefined) names?.set(name, path);
        if (path !== "" && wanted(path)) found.push([prefix, Number(name)]);
      }
    }
    return found.sort((a, b) => a[1] - b[1]);
  }

  /** Forgets the discovered inputs that no longer run and whose files are gone. */
  sweep(): void {
    for (const prefix of this.#idle) this.#dropIfSpent(prefix);
  }

  /** While one of its files is there, its container may come back and must not be read from the start. */
  #dropIfSpent(prefix: string): void {
    const names = this.#names.get(prefix);
    if (!names?.has(TRANSIENT)) return;
    const saved = this.serials(prefix).map((serial) => this.get(prefix, serial));
    const states = saved.filter(isGenerationState);
    if (states.some(({ target, path }) => mayExist(target) || mayExist(path))) return;
    for (const state of states) {
      const unread = new Generation(0, state).behind();
      if (unread === 0) continue;
      this.#context.count("bytes_lost", unread);
      this.#context.logger.warn(`${state.path} was removed with ${unread} bytes not known to be delivered`);
    }
    for (const name of [...names.keys()]) this.delete(prefix, name);
  }

  #pathOf(prefix: string, name: string): string {
    const state = Number(name) > 0 ? this.get(prefix, name) : undefined;
    return isGenerationState(state) ? state.path : "";
  }

  #note(prefix: string, name: string): void {
    const names = this.#names.get(prefix) ?? new Map<string, string | undefined>();
    this.#names.set(prefix, names.set(name, undefined));
  }
}

function mayExist(path: string): boolean {
  try {
    return statPath(path, true) !== undefined;
  } catch {
    return true;
  }
}
