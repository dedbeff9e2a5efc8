import type { LogEvent } from "../../component/event.js";
import { type Fields, getOwn, isFields, mergeFields, setOwn, share, type Value } from "../../component/value.js";

/** The top-level keys that say whose event it is. Many stores read a dotted key as the nested one. */
const OWNED = /^(kubernetes|orchestrator)(\.|$)|^container($|\.(id|name|image|runtime|labels)(\.|$))/;

/**
 * Undoes what would pass an event off as another container's: such a field may be dropped, and not changed or added.
 * `discovered.fields` may be replaced at any time. `configured` are the fields that the operator gave the input.
 */
export function identityKeeper(discovered: { readonly fields: Fields }, configured: Fields): (event: LogEvent) => void {
  let source: Fields | undefined;
  let truth: Fields = {};
  return ({ fields }) => {
    if (source !== discovered.fields) {
      source = discovered.fields;
      truth = { ...configured };
      mergeFields(truth, source, true);
      share(truth);
    }
    for (const key in fields) {
      const value = fields[key];
      if (!OWNED.test(key) || value === truth[key]) continue;
      fields[key] = key === "container" ? trueContainer(value, truth[key]) : truePart(value, truth[key]);
    }
  };
}

/** An application may well have a `container.weight`. */
function trueContainer(value: Value | undefined, truth: Value | undefined): Value | undefined {
  if (!isFields(value)) return truePart(value, truth);
  const kept = { ...value };
  for (const key in kept) {
    if (OWNED.test(`container.${key}`)) kept[key] = truePart(kept[key], isFields(truth) ? truth[key] : undefined);
  }
  return kept;
}

function truePart(value: Value | undefined, truth: Value | undefined): Value | undefined {
  if (value === undefined || value === truth) return value;
  if (!isFields(value) || !isFields(truth)) return truth;
  const kept: Fields = {};
  for (const key in truth) setOwn(kept, key, truePart(getOwn(value, key), truth[key]));
  return kept;
}
