import type { Claim } from "./claim.js";
import type { Group } from "./group.js";

/** Commits the offsets that are safe, one request at a time. */
export class Committer {
  /** False from joining until the claims match the new assignment: the broker does not check who owns a partition. */
  allowed = false;
  readonly #group: Group;
  readonly #claims: ReadonlyMap<string, Claim>;
  #last: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(group: Group, claims: ReadonlyMap<string, Claim>) {
    this.#group = group;
    this.#claims = claims;
  }

  /** Resolves when all that is safe now has been committed. */
  commit(): Promise<void> {
    if (this.#next !== undefined) return this.#next;
    const next = this.#last.then(() => this.#send());
    this.#next = next;
    this.#last = next.catch(() => {});
    return next;
  }

  async #send(): Promise<void> {
    this.#next = undefined;
    const due = [...this.#claims.values()].filter(({ safe, committed }) => safe > committed);
    if (due.length === 0) return;
    if (!this.allowed) throw new Error("the group is rebalancing");
    const offsets = due.map((claim) => ({ topic: claim.topic, partition: claim.partition, offset: claim.safe, claim }));
    await this.#group.commit(offsets);
    for (const { claim, offset } of offsets) claim.committed = offset;
  }
}
