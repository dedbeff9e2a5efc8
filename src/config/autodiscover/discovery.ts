import { setImmediate as nextTurn } from "node:timers/promises";
import { describeError } from "../../component/errors.js";
import type { Target } from "../../component/provider.js";
import { MAX_TIMER_MS } from "../../component/sleep.js";
import type { FeedContext } from "../feed.js";
import { formatProblem } from "../problems.js";
import { Claims } from "./claims.js";
import { Matching, type Readings, type Wanted } from "./matching.js";
import type { Outlook, ProviderPlan } from "./plan.js";
import type { Values } from "./render.js";
import { SecretStore } from "./secrets.js";

/** The inputs that have something to read after their target has stopped. */
const FILE_INPUTS: readonly string[] = Object.freeze(["container", "docker", "filelog", "filestream", "log"]);
const LONGEST_TURN_MS = 20;
/** For one look at one target. */
const MAX_MESSAGES = 20;

/** A target, from when it is found until it is gone and its inputs have been told to finish. */
interface Followed {
  readonly owner: string;
  readonly order: number;
  readonly plan: ProviderPlan;
  readonly secrets: SecretStore<Followed>;
  target: Target;
  wanted: readonly Wanted[];
  readings: Readings;
  said: ReadonlySet<string>;
  /** It has changed since its inputs were worked out. */
  stale: boolean;
  /** Runs from its end for `cleanup_timeout`, after which it is `over`. */
  timer: NodeJS.Timeout | undefined;
  over: boolean;
  removed: boolean;
}

interface Change {
  readonly followed: Followed;
  readonly wanted: readonly Wanted[];
  readonly secrets: readonly string[];
}

/** One run of a receiver's providers: turns their targets into inputs, one target at a time. */
export class Discovery {
  readonly #id: string;
  readonly #outlook: Outlook;
  readonly #context: FeedContext;
  readonly #claims = new Claims();
  readonly #followed = new Map<string, Followed>();
  readonly #due = new Set<Followed>();
  #found = 0;
  #working: Promise<void> | undefined;

  constructor(id: string, outlook: Outlook, context: FeedContext) {
    this.#id = id;
    this.#outlook = outlook;
    this.#context = context;
  }

  async run(plans: readonly ProviderPlan[]): Promise<void> {
    await Promise.all(plans.map((plan, index) => this.#provide(plan, index)));
    for (const { timer } of this.#followed.values()) clearTimeout(timer);
  }

  async #provide(plan: ProviderPlan, index: number): Promise<void> {
    const { logger, once, signal, hostShared, count } = this.#context;
    const secrets = new SecretStore<Followed>(logger, (followed) => this.#schedule(followed, true));
    const idle = async (): Promise<void> => {
      while (this.#working !== undefined || (secrets.fetching.size > 0 && !signal.aborted))
        await Promise.all([this.#working, ...(signal.aborted ? [] : secrets.fetching)]);
    };
    const ownerOf = (key: string): string => `${this.#id}.${index}:${key}`;
    try {
      const put = (key: string, target: Target): void => this.#put(ownerOf(key), plan, secrets, target);
      const remove = (key: string): void => this.#remove(ownerOf(key));
      const context = { id: this.#id, logger, once, signal, hostShared, count, put, remove, idle };
      await plan.definition.create(plan.options, context).run();
    } catch (error) {
      // Starting the receiver again would not mend it, and would disturb the other inputs.
      if (!signal.aborted) logger.error(`the ${plan.definition.type} provider has failed: ${describeError(error)}`);
      count("providers_failed");
    }
    await idle();
    secrets.close();
  }

  #put(owner: string, plan: ProviderPlan, secrets: SecretStore<Followed>, target: Target): void {
    const followed = this.#followed.get(owner) ?? {
      ...{ owner, plan, secrets, target, order: this.#found++, wanted: [], readings: new Map(), said: new Set() },
      ...{ stale: true, timer: undefined, over: false, removed: false },
    };
    this.#followed.set(owner, followed);
    followed.target = target;
    followed.removed = false;
    if (target.ended) {
      this.#end(followed);
    } else {
      clearTimeout(followed.timer);
      followed.timer = undefined;
      followed.over = false;
    }
    if (!followed.over) this.#schedule(followed, true);
  }

  #remove(owner: string): void {
    const followed = this.#followed.get(owner);
    if (followed === undefined) return;
    followed.target = { ...followed.target, ended: true };
    followed.removed = true;
    this.#end(followed);
    this.#schedule(followed, false);
  }

  #end(followed: Followed): void {
    if (this.#context.once) return;
    followed.timer ??= setTimeout(
      () => {
        followed.over = true;
        this.#schedule(followed, false);
      },
      Math.min(followed.plan.cleanupMs, MAX_TIMER_MS),
    );
  }

  #schedule(followed: Followed, stale: boolean): void {
    followed.stale ||= stale;
    this.#due.add(followed);
    this.#working ??= this.#work();
  }

  /** The changes of a group take effect together, so that an input that several want is replaced in one step. */
  async #work(): Promise<void> {
    const { signal } = this.#context;
    while (this.#due.size > 0 && !signal.aborted) {
      await nextTurn();
      const began = performance.now();
      const changes = new Map<Followed, Change>();
      let group: string | undefined;
      for (const followed of this.#due) {
        const late = performance.now() - began > LONGEST_TURN_MS;
        if (changes.has(followed) || (late && (group === undefined || group !== followed.target.group))) break;
        group = followed.target.group;
        this.#due.delete(followed);
        changes.set(followed, await this.#reconsider(followed));
      }
      for (const change of changes.values()) this.#apply(change);
      this.#claims.updateMetadata();
      for (const followed of changes.keys()) if (followed.over && !followed.stale) this.#release(followed);
      this.#claims.updateMetadata();
    }
    this.#working = undefined;
  }

  async #reconsider(followed: Followed): Promise<Change> {
    const { plan, target, stale } = followed;
    const before = followed.wanted;
    followed.stale = false;
    if (!stale || this.#context.signal.aborted) return { followed, wanted: before, secrets: [] };
    const [names, values] = [new Set<string>(), new Set<string>()];
    const secret: Values["secret"] = (name) => {
      const value = followed.secrets.get(followed, target.secrets, name, names);
      if (value) values.add(value);
      return value;
    };
    const matching = new Matching(plan, this.#outlook, target, secret, followed.readings);
    let wanted = await matching.run();
    followed.secrets.keepOnly(followed, names);
    followed.readings = matching.readings;
    this.#report(followed, matching);
    if (followed.target.ended) {
      // Only files are worth starting on now, and a target that has lost its address must not lose its last lines.
      const files = wanted.filter(readsFiles);
      wanted = files.length === 0 ? [...before] : [...files, ...before.filter((input) => !readsFiles(input))];
    }
    return { followed, wanted, secrets: [...values] };
  }

  #apply({ followed, wanted, secrets }: Change): void {
    const inputs = wanted.map((input) => this.#claims.add(followed, input, secrets));
    const kept = new Set(wanted.map(({ fingerprint }) => fingerprint));
    for (const input of followed.wanted) if (!kept.has(input.fingerprint)) this.#claims.remove(followed, input);
    followed.wanted = wanted;
    this.#context.offer(new Map([[followed.owner, inputs]]), followed.target.ended ? "finish" : "stop");
  }

  #release(followed: Followed): void {
    this.#apply({ followed, wanted: [], secrets: [] });
    followed.secrets.keepOnly(followed);
    followed.readings = new Map();
    if (followed.removed) this.#followed.delete(followed.owner);
  }

  /** Says each thing once for as long as it holds. */
  #report(followed: Followed, { problems, skipped }: Matching): void {
    const { logger, count } = this.#context;
    const { name } = followed.target;
    const ordered = problems.toSorted((a, b) => a.severity.localeCompare(b.severity));
    const messages = new Map(ordered.slice(0, MAX_MESSAGES).map((problem) => [formatProblem(problem), problem]));
    for (const [message, { severity }] of messages) {
      if (followed.said.has(message)) continue;
      logger[severity === "error" ? "error" : "warn"](`${name}: ${message}`);
      if (severity === "error") count("autodiscover_errors");
    }
    for (const reason of skipped) logger.debug(`${name}: a config is passed over, because ${reason}`);
    followed.said = new Set(messages.keys());
  }
}

function readsFiles({ settings }: Wanted): boolean {
  return FILE_INPUTS.includes(settings.definition.type);
}
