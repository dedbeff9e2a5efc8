import type { ProviderContext } from "../component/provider.js";
import { sleep } from "../component/sleep.js";
import type { Fields } from "../component/value.js";
import { type Labels, labelFields } from "../protocols/containers/labels.js";
import type { Listener, Mirror } from "../protocols/containers/mirror.js";

/** Labels for conditions and variables, which may spell a name with its dots or with underscores. */
export function bothSpellings(labels: Labels | undefined): Fields {
  return { ...labelFields(labels, true), ...labels };
}

/** Listens until the provider stops; with `--once`, until the first list is in. */
export async function follow<T>(mirror: Mirror<T>, listener: Listener<T>, context: ProviderContext): Promise<void> {
  const { once, signal } = context;
  const unsubscribe = mirror.subscribe(listener);
  const over = new AbortController();
  const stop = (): void => over.abort();
  signal.addEventListener("abort", stop);
  if (once) void mirror.settled.then(() => context.idle()).then(stop);
  while (!over.signal.aborted && !signal.aborted) await sleep(Number.POSITIVE_INFINITY, over.signal);
  signal.removeEventListener("abort", stop);
  unsubscribe();
}
