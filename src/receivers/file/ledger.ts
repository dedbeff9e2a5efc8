import { Generation, type GenerationState, isGenerationState } from "./generation.js";
import { type Ledgers, TRANSIENT } from "./ledgers.js";
import { digest } from "./marks.js";

const UNNAMED = "file/~";

function prefixFor(id: string): string {
  return `file/${JSON.stringify(id)}/`;
}

/** One input's part of the checkpoint store: a key for each generation, and one for the input itself. */
export class Ledger {
  readonly generations = new Map<number, Generation>();
  /** No earlier run has left anything for this input. */
  isNew = true;
  /** The store is damaged, and may have lost what an earlier run left. Nothing may be skipped as old, then. */
  mayHaveRun = false;
  firstStart = Date.now();
  readonly #store: Ledgers;
  readonly #prefix: string;
  #serial = 0;

  /** An input without an id is named after its `paths`, and after its place among those with the same ones. */
  constructor(store: Ledgers, id: string | undefined, paths: readonly string[]) {
    this.#store = store;
    let prefix = id === undefined ? undefined : prefixFor(id);
    if (prefix !== undefined && !store.claim(prefix)) throw new Error(`another running input has the id "${id}"`);
    for (let place = 0; prefix === undefined; place++) {
      const name = `${UNNAMED}${digest(JSON.stringify(paths.toSorted()))}.${place}/`;
      if (store.claim(name)) prefix = name;
    }
    this.#prefix = prefix;
  }

  /**
   * Call it when all inputs have claimed their names. A new input takes the states of files that are `mine` from
   * inputs that no longer run: those in `fromIds`, and those without an id, whose name changes with their paths.
   * Returns how many states were not usable.
   */
  load(fromIds: readonly string[], mine: (path: string) => boolean): number {
    const store = this.#store;
    const started = store.get(this.#prefix, "started");
    if (typeof started === "number") this.firstStart = started;
    let unusable = 0;
    for (const serial of store.serials(this.#prefix)) {
      const state = store.get(this.#prefix, serial);
      this.#serial = Math.max(this.#serial, serial);
      if (isGenerationState(state)) {
        this.generations.set(serial, new Generation(serial, state));
      } else {
        store.delete(this.#prefix, serial);
        unusable++;
      }
    }
    if (started === undefined) {
      for (const start of [UNNAMED, ...fromIds.map(prefixFor)]) this.#adopt(start, mine);
      this.mayHaveRun = store.store.damaged;
      if (this.mayHaveRun) this.firstStart = 0;
    }
    this.isNew = started === undefined && this.generations.size === 0;
    return unusable;
  }

  #adopt(start: string, mine: (path: string) => boolean): void {
    const store = this.#store;
    const live = [...this.generations.values()].filter((generation) => !generation.lost);
    const nodes = new Set(live.map((generation) => generation.node));
    for (const [owner, serial] of store.leftBehind(start, mine)) {
      const state = store.get(owner, serial);
      if (!isGenerationState(state)) continue;
      if (state.lostAt === undefined && nodes.size === nodes.add(state.node).size) continue;
      store.delete(owner, serial);
      this.add({ ...state, follows: undefined });
      const started = store.get(owner, "started");
      if (typeof started === "number") this.firstStart = Math.min(this.firstStart, started);
      // Should the owner run again, it must look for its states elsewhere too.
      store.delete(owner, "started");
    }
  }

  /** Call it in the same turn as the first scan, so that both are saved together. */
  markStarted(discovered: boolean): void {
    this.#store.set(this.#prefix, "started", this.firstStart);
    if (discovered) this.#store.set(this.#prefix, TRANSIENT, true);
    else if (this.#store.get(this.#prefix, TRANSIENT)) this.#store.delete(this.#prefix, TRANSIENT);
  }

  add(state: GenerationState): Generation {
    const generation = new Generation(++this.#serial, state);
    this.generations.set(generation.serial, generation);
    this.save(generation);
    return generation;
  }

  /** Puts a generation behind all others. */
  renumber(generation: Generation): void {
    if (generation.serial === this.#serial) return;
    this.remove(generation);
    generation.serial = ++this.#serial;
    this.generations.set(generation.serial, generation);
    this.save(generation);
  }

  save(generation: Generation): void {
    if (this.generations.has(generation.serial)) this.#store.set(this.#prefix, generation.serial, generation.state);
  }

  remove(generation: Generation): void {
    this.generations.delete(generation.serial);
    this.#store.delete(this.#prefix, generation.serial);
  }

  release(): void {
    this.#store.unclaim(this.#prefix);
  }
}
