import { z } from "zod";
import { condition } from "../../component/condition.js";
import type { ProviderDefinition } from "../../component/provider.js";
import { findIn } from "../components.js";
import type { Feed } from "../feed.js";
import { isDisabled } from "../inputs.js";
import { laterScope, problemsOf } from "../later.js";
import { nodeFromPlain } from "../node.js";
import { UNKNOWN_IGNORED } from "../problems.js";
import { read, readOptions } from "../read.js";
import { Section } from "../section.js";
import type { SourceSettings } from "../settings.js";
import { suggest } from "../suggest.js";
import { Discovery } from "./discovery.js";
import { providerOptions } from "./options.js";
import { type HintsPlan, inputsOf, type Outlook, type ProviderPlan, type Template } from "./plan.js";
import { asWritten, Renderer, textIn, type Values } from "./render.js";

const CLEANUP_MS = Object.freeze({ logs: 60_000, metrics: 0 });

/** Reads `filebeat.autodiscover` or `metricbeat.autodiscover`. Nothing if it has no provider. */
export async function readAutodiscover(id: string, section: Section, outlook: Outlook): Promise<Feed | undefined> {
  if (isDisabled(section)) return undefined;
  const plans: ProviderPlan[] = [];
  const examples: SourceSettings[] = [];
  for (const item of childrenOf(section, ["enabled", "providers"]).get("providers")?.items() ?? []) {
    const plan = isDisabled(item) ? undefined : await readProvider(item, outlook);
    if (plan === undefined) continue;
    plans.push(plan);
    const base = plan.hints?.base;
    for (const config of [...plan.templates.flatMap(({ configs }) => configs), ...(base ? [base] : [])]) {
      examples.push(...(await tryOut(config, plan.definition, outlook)));
    }
    for (const config of plan.appenders.flatMap(({ configs }) => configs)) await tryOut(config, plan.definition);
  }
  if (plans.length === 0) return undefined;
  return {
    id: `${id}/autodiscover`,
    run: (context) => new Discovery(`${id}/autodiscover`, outlook, context).run(plans),
    examples: () => examples,
  };
}

function childrenOf(section: Section, keys: readonly string[]): Map<string, Section> {
  const children = section.children();
  for (const [key, child] of children) if (!keys.includes(key)) child.unknown(suggest(key, keys));
  return children;
}

async function readProvider(section: Section, { catalog, kind }: Outlook): Promise<ProviderPlan | undefined> {
  const schema = providerOptions();
  const keys = Object.keys(schema.shape);
  const [common, own] = section.split(keys);
  const [lists, plain] = common.split(["templates", "appenders", "hints"]);
  const shared = read(plain, schema);
  if (shared === undefined) return undefined;
  const definition = await findIn(catalog.provider, "provider", shared.type, plain.find("type") ?? section);
  if (definition === undefined) return undefined;
  const options = await readOptions(own, definition, keys);
  const templates = (lists.find("templates")?.items() ?? []).map((item) => readTemplate(item, []));
  const appenders = (lists.find("appenders")?.items() ?? []).map((item) => {
    read(item.find("type") ?? item.child("type"), z.enum(["config"]));
    return readTemplate(item, ["type"]);
  });
  const hints = readHints(lists.find("hints"), `${shared.prefix}.${kind}`, kind, definition);
  if (templates.length === 0 && hints === undefined)
    section.warn("has neither templates nor hints, so it starts nothing");
  return { definition, options, templates, appenders, hints, cleanupMs: shared.cleanup_timeout ?? CLEANUP_MS[kind] };
}

function readTemplate(section: Section, more: readonly string[]): Template {
  const children = childrenOf(section, ["condition", "config", ...more]);
  const written = children.get("condition");
  // As a processor's condition is written.
  const test = written?.find("when") && written.children().size === 1 ? written.find("when") : written;
  const configs = children.get("config")?.items() ?? [];
  if (configs.length === 0 && !section.broken) section.error('needs a "config"');
  for (const config of configs) show(config);
  return { condition: test && read(test, condition()), configs };
}

function readHints(
  section: Section | undefined,
  prefix: string,
  kind: Outlook["kind"],
  { logPath, type }: ProviderDefinition,
): HintsPlan | undefined {
  if (section === undefined || isDisabled(section)) return undefined;
  const given = childrenOf(section, ["enabled", "default_config"]).get("default_config");
  if (logPath === undefined) section.error(`the ${type} provider has no hints`);
  if (kind === "metrics") {
    given?.error("applies to logs only; use a template");
    return { prefix, base: undefined, byDefault: false };
  }
  const written = given ?? section.child("default_config");
  let base = written.split(["enabled"])[1];
  base.find("module")?.error("must be an input; a container chooses a module with a hint");
  show(base);
  const preset = (key: string, value: unknown): void => {
    base = base.withDefault(key, base.child(key, nodeFromPlain(value, { place: base.place })));
  };
  if (base.find("type") === undefined) preset("type", "container");
  if (base.find("containers") === undefined) {
    if (base.find("paths") === undefined) preset("paths", [logPath]);
  } else if ((base.find("containers.ids") ?? base.find("containers.paths")) === undefined) {
    preset("containers", { ids: ["${data.container.id}"] });
  }
  return { prefix, base, byDefault: !isDisabled(written) };
}

/** A config is shown as it was written, since its variables have no values yet. */
function show(config: Section): void {
  config.scope.effective?.note(config, asWritten(config.source), () => config);
}

/**
 * Reads a config with made-up values, and reports what is wrong with it whatever the values are. Without `outlook`, only
 * its variables are checked.
 */
async function tryOut(config: Section, provider: ProviderDefinition, outlook?: Outlook): Promise<SourceSettings[]> {
  const scope = laterScope(config.scope);
  const values: Values = {
    data: (name) => (/^ports?(\.|$)/.test(name) ? 1024 : name === "host" ? "192.0.2.1" : "example"),
    secret() {
      if (!provider.hasSecrets) throw new Error("only the kubernetes provider has secrets");
      return "example-secret";
    },
  };
  const renderer = new Renderer(values, scope);
  const section = new Section(renderer.template(config), config.place, scope, config);
  const rendered = scope.problems.errors === 0;
  const inputs = rendered && outlook ? await inputsOf(section, outlook) : [];
  const dependent = [...renderer.dependent];
  const depends = (setting: string): boolean => dependent.some((name) => `${setting}.`.startsWith(`${name}.`));
  for (const problem of problemsOf(scope)) {
    const certain = !rendered || !depends(problem.setting) || problem.message.startsWith(UNKNOWN_IGNORED);
    if (certain) config.scope.problems.add(problem);
  }
  const id = config.find("id");
  if (outlook && id !== undefined && dependent.length > 0 && !textIn(id.source).includes("${"))
    id.warn("is the same for every target, so only one at a time can run; put ${data.container.id} in it");
  return inputs.map(({ settings }) => settings);
}
