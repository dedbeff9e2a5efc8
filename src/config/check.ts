import type { Catalog } from "../component/catalog.js";
import { duration } from "../component/options.js";
import { type AdminSettings, readAdmin } from "./admin.js";
import { beatsScope } from "./beats-body.js";
import { beatOf, readBeatsForm } from "./beats-form.js";
import { readCollectorForm, TOP_LEVEL } from "./collector-form.js";
import { Keystores } from "./keystore/lookup.js";
import { LoadedConfig, reportRepeats } from "./load.js";
import type { MapNode } from "./node.js";
import { readOpamp } from "./opamp.js";
import { withComponentModules } from "./own-components.js";
import { defaultPaths, enterPaths, readPaths } from "./paths.js";
import { Problems } from "./problems.js";
import { read } from "./read.js";
import { type Scope, Section } from "./section.js";
import type { HostSettings } from "./settings.js";
import { readLogging } from "./telemetry.js";
import { checkThreads } from "./threads.js";
import { readUpgrade } from "./upgrade.js";
import { Budget, type Environment } from "./variables.js";

const DEFAULT_SHUTDOWN_TIMEOUT_MS = 5000;
/** Top-level keys that mean the same in both forms. They are read here, and the forms never see them. */
const HOST_KEYS: readonly string[] = Object.freeze(["upgrade", "http", "opamp"]);

type Purpose = Pick<Scope, "effective" | "sendsNothing" | "onlyReceiver" | "origins">;

/** The top of a config, in the dialect of its form. */
export function rootSection(config: object, env: Environment, purpose: Purpose = {}): Section {
  const { root } = LoadedConfig.from(config);
  const dialect = isCollectorForm(root) ? "collector" : "beats";
  const shared = { problems: new Problems(), keystores: new Keystores(env), budget: new Budget() };
  return new Section(root, root.place, { ...shared, ...purpose, dialect, env, setting: () => undefined });
}

/** Turns either form of config into settings, or throws a `ConfigError` with every problem. Writes nothing. */
export async function checkConfig(
  config: object,
  catalog: Catalog,
  env: Environment,
  purpose: Purpose = {},
): Promise<HostSettings> {
  const loaded = LoadedConfig.from(config);
  const section = rootSection(loaded, env, purpose);
  const { problems, dialect } = section.scope;
  if (loaded.root.entries.length === 0) {
    section.error("the config is empty; it needs receivers, exporters and service, or filebeat.inputs and an output");
    problems.conclude();
  }
  reportRepeats(loaded.repeats, problems, dialect === "collector" ? "error" : "warning");
  const components = await withComponentModules(catalog, section);
  const settings = await readForm(section, components);
  const admin = readAdmin(section);
  // These are for the command, and no concern of the host or its threads.
  if (purpose.onlyReceiver === undefined) {
    readUpgrade(section);
    readOpamp(section);
  }
  checkThreads(settings.receivers, catalog, problems);
  const timeout =
    section.find("shutdown_timeout") ??
    section.find(`${dialect === "beats" ? beatOf(section, components) : "filebeat"}.shutdown_timeout`);
  const shutdownTimeoutMs = (timeout && read(timeout, duration().optional())) ?? DEFAULT_SHUTDOWN_TIMEOUT_MS;
  const logs = { ...settings.logs, ...loaded.logs };
  return { ...settings, logs, admin, shutdownTimeoutMs, warnings: problems.conclude() };
}

/** Where a config's admin server listens. No other part is read, so the secrets of its exporters are not needed. */
export function checkAdmin(config: object, env: Environment): AdminSettings | undefined {
  const section = rootSection(config, env);
  const admin = readAdmin(section);
  section.scope.problems.conclude();
  return admin;
}

/** With `opamp`, a config may have nothing to run yet. */
async function readForm(
  root: Section,
  catalog: Catalog,
): Promise<Pick<HostSettings, "receivers" | "exporters" | "logs">> {
  const [form, managed] = [formOf(root), root.find("opamp") !== undefined];
  if (root.scope.dialect === "collector") return readCollectorForm(form, catalog, managed);
  if (!managed || [...form.children().keys()].some((key) => key.endsWith("beat"))) return readBeatsForm(form, catalog);
  const paths = readPaths(form.find("path"), defaultPaths());
  const [, unread] = form.split(["path", "logging", "shutdown_timeout"]);
  for (const section of unread.children().values()) section.warn("is not checked or used until there are inputs");
  const logs = readLogging(form.within(enterPaths(form.scope, paths)).find("logging"), paths);
  return { receivers: [], exporters: [], logs };
}

/** The config without `HOST_KEYS`. In a Beats config, variables can still refer to them. */
function formOf(root: Section): Section {
  const [, rest] = root.split(HOST_KEYS);
  return root.scope.dialect === "beats" ? rest.within(beatsScope(root)) : rest;
}

/** A file without `receivers` is a Beats config, unless it plainly is a Collector one with that key misspelt. */
function isCollectorForm({ entries }: MapNode): boolean {
  const keys = new Set(entries.map(({ key }) => key.split(".", 1)[0]));
  if (keys.has("opamp") && [...keys].every((key = "") => key !== "processors" && TOP_LEVEL.includes(key))) return true;
  return keys.has("receivers") || (!keys.has("filebeat") && (keys.has("exporters") || keys.has("service")));
}
