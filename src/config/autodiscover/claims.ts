import type { Target } from "../../component/provider.js";
import { type Fields, mergeFields, share } from "../../component/value.js";
import type { OfferedInput } from "../feed.js";
import type { Wanted } from "./matching.js";
import { type Metadata, withMetadata } from "./metadata.js";

export interface Claimant {
  /** Lower for one that was found earlier. */
  readonly order: number;
  readonly target: Target;
}

interface Claimed {
  readonly input: OfferedInput;
  readonly metadata: Metadata;
  readonly claims: Map<Claimant, Wanted>;
}

/** Who wants which input. Targets that want the same one share it, and its events get the metadata of one of them. */
export class Claims {
  readonly #inputs = new Map<string, Claimed>();
  readonly #changed = new Set<Claimed>();

  add(claimant: Claimant, wanted: Wanted, secrets: readonly string[]): OfferedInput {
    let claimed = this.#inputs.get(wanted.fingerprint);
    if (claimed === undefined) {
      const metadata = { fields: {}, secrets };
      claimed = { input: withMetadata(wanted, metadata), metadata, claims: new Map() };
      this.#inputs.set(wanted.fingerprint, claimed);
    }
    claimed.claims.set(claimant, wanted);
    this.#changed.add(claimed);
    return claimed.input;
  }

  /** An input that nobody wants keeps its last metadata while it finishes. */
  remove(claimant: Claimant, { fingerprint }: Wanted): void {
    const claimed = this.#inputs.get(fingerprint);
    if (!claimed?.claims.delete(claimant)) return;
    if (claimed.claims.size === 0) this.#inputs.delete(fingerprint);
    else this.#changed.add(claimed);
  }

  /** Call it after changes, in the same turn. */
  updateMetadata(): void {
    for (const { claims, metadata } of this.#changed) {
      let best: [Claimant, Wanted] | undefined;
      for (const claim of claims) if (best === undefined || compare(claim, best) < 0) best = claim;
      if (best !== undefined) metadata.fields = fieldsOf(best[0].target, best[1]);
    }
    this.#changed.clear();
  }
}

/** One that runs comes first, then one whose port is named, then the earliest: a pod is found before its containers. */
function compare([a, wantedByA]: [Claimant, Wanted], [b, wantedByB]: [Claimant, Wanted]): number {
  return +a.target.ended - +b.target.ended || +wantedByB.byPort - +wantedByA.byPort || a.order - b.order;
}

function fieldsOf({ fields, olderFields }: Target, { older }: Wanted): Fields {
  if (older.length === 0) return fields;
  const all = { ...fields };
  for (const name of older) mergeFields(all, olderFields?.[name] ?? {}, true);
  return share(all);
}
