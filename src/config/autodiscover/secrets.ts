import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import type { Secrets } from "../../component/provider.js";
import { NotYet, type SecretName } from "./render.js";

const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 30_000;
const REFRESH_MS = 60_000;
const MAX_PER_USER = 32;

interface Held<User> {
  /** Absent until the server has first answered. */
  answer?: { readonly value: string | undefined };
  source: Secrets;
  readonly users: Set<User>;
  timer?: NodeJS.Timeout;
  misses: number;
  reported: boolean;
}

/** The secrets that one provider's targets use. Each is fetched in the background, for as long as it has a user. */
export class SecretStore<User> {
  /** The requests that are under way. */
  readonly fetching = new Set<Promise<void>>();
  readonly #held = new Map<string, Held<User>>();
  readonly #used = new Map<User, Set<string>>();
  readonly #logger: Logger;
  readonly #changed: (user: User) => void;

  constructor(logger: Logger, changed: (user: User) => void) {
    this.#logger = logger;
    this.#changed = changed;
  }

  /** Notes its name in `names`, for `keepOnly`. */
  get(user: User, source: Secrets | undefined, secret: SecretName, names: Set<string>): string | undefined {
    if (source === undefined) throw new Error("only what is in a Kubernetes namespace can use secrets");
    if (secret.namespace !== source.namespace)
      throw new Error(`a secret of the namespace "${secret.namespace}" is refused: this is in "${source.namespace}"`);
    const name = `kubernetes.${secret.namespace}.${secret.name}.${secret.key}`;
    if (!names.has(name) && names.size >= MAX_PER_USER) throw new Error(`more than ${MAX_PER_USER} secrets are used`);
    names.add(name);
    const known = this.#held.get(name);
    const held = known ?? { source, users: new Set<User>(), misses: 0, reported: false };
    held.source = source;
    held.users.add(user);
    this.#held.set(name, held);
    this.#used.set(user, (this.#used.get(user) ?? new Set<string>()).add(name));
    if (known === undefined) this.#start(name, secret, held);
    if (held.answer === undefined) throw new NotYet();
    return held.answer.value;
  }

  /** Lets go of the other secrets of this user. */
  keepOnly(user: User, names: ReadonlySet<string> = new Set()): void {
    const used = this.#used.get(user);
    for (const name of used ?? []) {
      if (names.has(name)) continue;
      used?.delete(name);
      const held = this.#held.get(name);
      if (!held?.users.delete(user) || held.users.size > 0) continue;
      clearTimeout(held.timer);
      this.#held.delete(name);
    }
    if (used?.size === 0) this.#used.delete(user);
  }

  close(): void {
    for (const user of this.#used.keys()) this.keepOnly(user);
  }

  #start(name: string, secret: SecretName, held: Held<User>): void {
    const fetch = this.#fetch(name, secret, held).finally(() => this.fetching.delete(fetch));
    this.fetching.add(fetch);
  }

  async #fetch(name: string, secret: SecretName, held: Held<User>): Promise<void> {
    const [result] = await Promise.allSettled([held.source.get(secret.name, secret.key)]);
    if (this.#held.get(name) !== held) return;
    if (result.status === "rejected") {
      // The value that it had stays in use.
      const message = `cannot read the secret \${${name}}, and will keep trying: ${describeError(result.reason)}`;
      this.#logger[held.reported ? "debug" : "warn"](message);
    } else if (held.answer === undefined || held.answer.value !== result.value) {
      held.answer = { value: result.value };
      for (const user of held.users) this.#changed(user);
    }
    held.reported = result.status === "rejected";
    const found = result.status === "fulfilled" && result.value !== undefined;
    held.misses = found ? 0 : held.misses + 1;
    const waitMs = found ? REFRESH_MS : Math.min(FIRST_RETRY_MS * 2 ** (held.misses - 1), LONGEST_RETRY_MS);
    held.timer = setTimeout(() => this.#start(name, secret, held), waitMs);
  }
}
