import type { RateLimit } from "../../config/settings.js";
import type { Buckets } from "../buckets.js";
import type { ReloadResult } from "../events.js";
import { exporterIdsOf, type Generation, type Recipe } from "./generation.js";

/** The way from one generation to the next. */
export interface Plan extends ReloadResult {
  readonly from: Generation;
  /** What is kept has its running recipe here, and not the equal one that was just read. */
  readonly to: Generation;
  /** For each new shared limit that goes on from a running one, that one. */
  readonly limits: ReadonlyMap<RateLimit, RateLimit>;
}

/** Restarts whatever differs, and the receivers of each exporter that differs. */
export function planReload(from: Generation, next: Generation, buckets: Buckets): Plan {
  const exporters = new Map(next.exporters);
  for (const [id, running] of from.exporters)
    if (exporters.get(id)?.digest === running.digest) exporters.set(id, running);
  const receivers = new Map(next.receivers);
  const limits = new LimitPairs((limit) => buckets.of(limit, limit));
  for (const [id, recipe] of next.receivers) {
    const running = from.receivers.get(id);
    // Equal limits are not enough: it must also still share them with the same receivers.
    if (running?.digest !== recipe.digest || !limits.add(recipe, running)) continue;
    if (exporterIdsOf(recipe).every((one) => exporters.get(one) === from.exporters.get(one)))
      receivers.set(id, running);
  }
  return planOf(from, { receivers, exporters, common: next.common }, limits.running);
}

/** Takes only the receiver `id` from `next`, with those of its exporters that do not run yet. */
export function planAddition(from: Generation, next: Generation, id: string, buckets: Buckets): Plan {
  const recipe = next.receivers.get(id);
  if (recipe === undefined) throw new RangeError(`the receiver "${id}" is disabled`);
  const receivers = new Map(from.receivers).set(id, recipe);
  const exporters = new Map([...next.exporters, ...from.exporters]);
  return planOf(from, withoutIdleExporters({ ...from, receivers, exporters }), planReload(from, next, buckets).limits);
}

export function planRemoval(from: Generation, id: string): Plan {
  const receivers = new Map([...from.receivers].filter(([other]) => other !== id));
  return planOf(from, withoutIdleExporters({ ...from, receivers }), new Map());
}

export function reversed({ from, to }: Plan): Plan {
  return planOf(to, from, new Map());
}

function planOf(from: Generation, to: Generation, limits: Plan["limits"]): Plan {
  const ids = [...to.receivers.keys()];
  const same = (id: string): boolean => from.receivers.get(id) === to.receivers.get(id);
  return {
    from,
    to,
    limits,
    added: ids.filter((id) => !from.receivers.has(id)),
    removed: [...from.receivers.keys()].filter((id) => !to.receivers.has(id)),
    restarted: ids.filter((id) => from.receivers.has(id) && !same(id)),
    kept: ids.filter(same),
  };
}

function withoutIdleExporters(generation: Generation): Generation {
  const used = new Set([...generation.receivers.values()].flatMap(exporterIdsOf));
  return { ...generation, exporters: new Map([...generation.exporters].filter(([id]) => used.has(id))) };
}

/** Matches the shared limits of two generations one to one. Running limits are the same if their allowance is. */
class LimitPairs {
  readonly running = new Map<RateLimit, RateLimit>();
  readonly #successors = new Map<object, RateLimit>();
  readonly #allowanceOf: (limit: RateLimit) => object;

  constructor(allowanceOf: (limit: RateLimit) => object) {
    this.#allowanceOf = allowanceOf;
  }

  /** False, with nothing added, if that contradicts the pairs so far. */
  add(next: Recipe, running: Recipe): boolean {
    const pairs = next.limits.map((limit, index) => [limit, running.limits[index] as RateLimit] as const);
    const fits = ([fresh, old]: (typeof pairs)[number]): boolean =>
      this.#successors.get(this.#allowanceOf(old)) === (this.running.has(fresh) ? fresh : undefined);
    if (!pairs.every(fits)) return false;
    for (const [fresh, old] of pairs) {
      this.running.set(fresh, old);
      this.#successors.set(this.#allowanceOf(old), fresh);
    }
    return true;
  }
}
