import { describeError } from "../../component/errors.js";
import { LogEvent } from "../../component/event.js";
import type { Target } from "../../component/provider.js";
import { Timestamp } from "../../component/timestamp.js";
import type { Fields } from "../../component/value.js";
import type { OfferedInput } from "../feed.js";
import { digestOf, laterScope, problemsOf } from "../later.js";
import { type MapNode, mergeNodes, type Node } from "../node.js";
import type { ConfigProblem } from "../problems.js";
import { type Scope, Section } from "../section.js";
import { limitPatterns } from "./hint-patterns.js";
import { configOf, type Hint, HintError, type Hints, hintsFor, rawConfigs, setsOf, truthOf } from "./hints.js";
import { LOG_LISTS, LogHints } from "./log-hints.js";
import { METRIC_LISTS, metricConfig, withDefaultHosts } from "./metric-hints.js";
import { type HintsPlan, inputsOf, type Outlook, type ProviderPlan, type Template } from "./plan.js";
import { dataOf, Missing, NotYet, Renderer, textIn, type Values } from "./render.js";
import { type Hinted, hintedIn } from "./routing.js";

const MAX_HINTED_PORTS = 16;

/** An input that a target wants. */
export interface Wanted extends OfferedInput {
  /** Its settings name a port of this target, so among targets that want it, it is most likely this one's. */
  readonly byPort: boolean;
  /** The keys of the target's `olderFields` that its settings name. */
  readonly older: readonly string[];
  readonly hinted: Hinted | undefined;
}

/** By the digest of a config: its inputs, which need not be read again while it stays the same. */
export type Readings = Map<string, readonly OfferedInput[]>;

/** The work on one config for one view of the target. */
interface Draft {
  readonly view: Fields;
  readonly scope: Scope;
  readonly renderer: Renderer;
}

/** `absent` is for want of a `${data.*}`, and `waiting` for want of a secret. */
type Outcome = readonly Wanted[] | "absent" | "waiting" | "refused";

/** Finds the inputs of one target as it is now: those of the templates, or failing any, those of its hints. */
export class Matching {
  readonly problems: ConfigProblem[] = [];
  /** Why configs were passed over, where that is no fault. */
  readonly skipped = new Set<string>();
  readonly readings: Readings = new Map();
  readonly #plan: ProviderPlan;
  readonly #outlook: Outlook;
  readonly #target: Target;
  readonly #secret: Values["secret"];
  readonly #earlier: Readings;
  readonly #hinted = new Map<Section, Hinted>();

  constructor(plan: ProviderPlan, outlook: Outlook, target: Target, secret: Values["secret"], earlier: Readings) {
    this.#plan = plan;
    this.#outlook = outlook;
    this.#target = target;
    this.#secret = secret;
    this.#earlier = earlier;
  }

  async run(): Promise<Wanted[]> {
    const { templates, hints } = this.#plan;
    const outcomes: Outcome[] = [];
    for (const view of this.#target.views) {
      for (const config of configsFor(templates, view)) {
        outcomes.push(await this.#attempt(view, async (draft) => [this.#trusted(config, draft)]));
      }
    }
    const matched = outcomes.some((outcome) => outcome === "waiting" || typeof outcome !== "string");
    if (hints !== undefined && !matched) {
      outcomes.push(...(await (hints.base ? this.#logHints(hints, hints.base) : this.#metricHints(hints))));
    }
    const wanted = new Map<string, Wanted>();
    for (const input of outcomes.flatMap((outcome) => (typeof outcome === "string" ? [] : outcome))) {
      if (!wanted.get(input.fingerprint)?.byPort) wanted.set(input.fingerprint, input);
    }
    return [...wanted.values()];
  }

  /** A container has one log however many ports it has, so the first view stands for all. */
  async #logHints({ prefix, byDefault }: HintsPlan, base: Section): Promise<Outcome[]> {
    const [view] = this.#target.views;
    const hints = hintsFor(this.#target, prefix);
    if (view === undefined || this.#target.container === undefined || !this.#isEnabled(hints, byDefault)) return [];
    if (hints.size > 0) {
      const outcome = await this.#attempt(view, async (draft) => {
        const logHints = new LogHints(this.#trusted(base, draft), this.#outlook.catalog);
        const configs: Section[] = [];
        for (const config of configsIn(hints, LOG_LISTS)) {
          const written = this.#untrusted(config, draft, true);
          configs.push(...this.#madeFrom(written, await logHints.configOf(written)));
        }
        return configs;
      });
      if (outcome !== "refused" && outcome.length > 0) return [outcome];
      if (outcome === "refused") this.#warn("its hints have errors, so its log is read with the default config");
    }
    return [await this.#attempt(view, async (draft) => [this.#trusted(base, draft)])];
  }

  async #metricHints({ prefix }: HintsPlan): Promise<Outcome[]> {
    const { views, addresses = [], ended } = this.#target;
    const hints = hintsFor(this.#target, prefix);
    const outcomes: Outcome[] = [];
    if (ended || !this.#isEnabled(hints, true)) return outcomes;
    for (const config of this.#guarded(() => configsIn(hints, METRIC_LISTS)) ?? []) {
      if (views.length > MAX_HINTED_PORTS) this.#warn(`hints apply to its first ${MAX_HINTED_PORTS} ports only`);
      for (const view of views.slice(0, MAX_HINTED_PORTS)) {
        const outcome = await this.#attempt(view, async (draft) => {
          const written = this.#untrusted(withDefaultHosts(config), draft, false);
          return this.#madeFrom(written, metricConfig(written, addresses));
        });
        outcomes.push(outcome);
      }
    }
    return outcomes;
  }

  /** Takes `enabled` and the older `disable` out of the hints. */
  #isEnabled(hints: Map<string, Hint>, byDefault: boolean): boolean {
    const [enabled, disable] = ["enabled", "disable"].map((key) => {
      const hint = hints.get(key);
      hints.delete(key);
      return hint && this.#guarded(() => truthOf(hint));
    });
    return disable !== true && (enabled ?? byDefault);
  }

  #trusted(config: Section, { renderer, scope }: Draft): Section {
    return new Section(renderer.template(config), config.place, scope, config);
  }

  /** With `needed`, a variable that is not set is the hint's fault. */
  #untrusted(config: MapNode, { renderer, scope }: Draft, needed: boolean): Section {
    try {
      const section = new Section(renderer.hint(config), config.place, scope);
      limitPatterns(section);
      return section;
    } catch (error) {
      throw needed && error instanceof Missing ? new HintError(error.place, error.message) : error;
    }
  }

  #madeFrom(hints: Section, config: Node | undefined): Section[] {
    if (config === undefined) return [];
    const section = new Section(config, config.place, hints.scope);
    this.#hinted.set(section, hintedIn(hints));
    return [section];
  }

  /** All the configs that `make` gives stand or fall together. */
  async #attempt(view: Fields, make: (draft: Draft) => Promise<Section[]>): Promise<Outcome> {
    const scope = laterScope(this.#outlook.scope);
    const draft = { view, scope, renderer: new Renderer({ data: dataOf(view), secret: this.#secret }, scope) };
    const wanted: Wanted[] = [];
    try {
      for (const config of await make(draft)) {
        if (scope.problems.errors === 0) wanted.push(...(await this.#read(config, draft)));
      }
    } catch (error) {
      if (error instanceof NotYet) return "waiting";
      if (error instanceof Missing) return this.#missed(error);
      scope.problems.add(problemOf(error));
    }
    this.problems.push(...problemsOf(scope));
    return scope.problems.errors > 0 ? "refused" : wanted;
  }

  #missed({ variable, message }: Missing): Outcome {
    if (variable.startsWith("data.")) this.skipped.add(message);
    else this.#warn(`the secret \${${variable}} does not exist; its input starts when it does`);
    return variable.startsWith("data.") ? "absent" : "waiting";
  }

  async #read(config: Section, draft: Draft): Promise<Wanted[]> {
    const { view, scope, renderer } = draft;
    let node: Node = config.source;
    for (const appended of configsFor(this.#plan.appenders, view)) {
      try {
        node = mergeNodes(node, renderer.template(appended), false);
      } catch (error) {
        if (!(error instanceof Missing && error.variable.startsWith("data."))) throw error;
      }
    }
    const section = new Section(node, config.place, scope, config);
    const digest = digestOf(section);
    const inputs = this.readings.get(digest) ?? this.#earlier.get(digest) ?? (await inputsOf(section, this.#outlook));
    if (scope.problems.errors === 0) this.readings.set(digest, inputs);
    const text = textIn(node);
    const byPort = view.port !== undefined && new RegExp(`:${view.port}\\b`).test(text);
    const older = Object.keys(this.#target.olderFields ?? {}).filter((name) => text.includes(name));
    return inputs.map((input) => ({ ...input, byPort, older, hinted: this.#hinted.get(config) }));
  }

  #guarded<Result>(work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      this.problems.push(problemOf(error));
      return undefined;
    }
  }

  #warn(message: string): void {
    this.problems.push({ severity: "warning", setting: "", message });
  }
}

function configsFor(templates: readonly Template[], view: Fields): Section[] {
  const event = new LogEvent(view, Timestamp.now());
  return templates.flatMap(({ condition, configs }) => (condition?.(event) === false ? [] : configs));
}

/** `raw` overrides every other hint. */
function configsIn(hints: Hints, lists: readonly string[]): MapNode[] {
  const sets = setsOf(hints);
  const raw = hints.get("raw");
  return raw === undefined ? sets.map((set) => configOf(set, lists)) : rawConfigs(raw);
}

function problemOf(error: unknown): ConfigProblem {
  const place = error instanceof HintError ? error.place : {};
  return { ...place, severity: "error", setting: "", message: describeError(error) };
}
