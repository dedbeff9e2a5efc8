import type { Catalog } from "../component/catalog.js";
import { beatsScope } from "./beats-body.js";
import {
  beatOf,
  enabledOutputs,
  exporterSection,
  outsideSettings,
  splitBeatsForm,
  withBeatsDefaults,
} from "./beats-form.js";
import { checkConfig, rootSection } from "./check.js";
import { findDefinition } from "./components.js";
import { EffectiveConfig } from "./effective.js";
import { type Node, nodeFromPlain } from "./node.js";
import { defaultPaths, enterPaths, readPaths } from "./paths.js";
import type { ConfigText } from "./print.js";
import { ConfigError, type ConfigProblem } from "./problems.js";
import { Rewriter } from "./rewrite.js";
import type { Section } from "./section.js";
import { readLogging } from "./telemetry.js";
import type { Environment } from "./variables.js";
import { writeYaml } from "./yaml-writer.js";

const HEADER = `# Converted from a Beats config. Saved state is found by the receiver's path.data and the ids of its inputs,
# exporters and pipeline: keep them, or events are sent again.
`;

/** Writes a Beats config in the Collector form. Its variables need not be set, and no value of one is written. */
export async function migrateConfig(config: object, catalog: Catalog, env: Environment): Promise<ConfigText> {
  const written = rootSection(config, env);
  if (written.scope.dialect !== "beats") {
    const message = "this config is in the Collector form already";
    throw new ConfigError([{ ...written.place, line: undefined, severity: "error", setting: "", message }]);
  }
  const effective = new EffectiveConfig();
  const warnings = await checkLeniently(config, catalog, env, { effective });
  const scope = beatsScope(written);
  const paths = readPaths(written.within(scope).find("path"), defaultPaths());
  const root = written.within(enterPaths(scope, paths));
  const [host, body] = splitBeatsForm(root);
  const beat = beatOf(root, catalog);
  const id = `${beat}receiver`;
  const rewriter = new Rewriter(root, effective.unknownNames);
  const outer = (section: Section | undefined): Node | undefined => section && rewriter.node(section, "collector");

  const exporters = new Map<string, Node>();
  for (const [type, output] of enabledOutputs(host)) {
    const definition = await findDefinition(catalog, "exporter", type, output);
    if (definition === undefined) continue;
    const section = withBeatsDefaults(exporterSection(output, outsideSettings(host), definition.schema), type, beat);
    exporters.set(type, rewriter.node(section, "collector"));
  }
  const ownData = body.child("path.data", nodeFromPlain("${path.data}"));
  const receiver = rewriter.node(body.withDefault("path.data", ownData), "nested", [
    `${beat}.shutdown_timeout`,
    "http",
    "upgrade",
    "opamp",
  ]);
  const path = host.find("path") ?? host.child("path");
  const data = path.find("data") ? path : path.withDefault("data", path.child("data", nodeFromPlain("data")));
  const { format, outputs } = readLogging(host.find("logging"), paths);
  const [, files] = (host.find("logging.files") ?? host.child("files")).split(["redirect_stderr"]);
  const named = files.find("name") ? files : files.withDefault("name", files.child("name", nodeFromPlain("filebeat")));
  const ownLogs = mapOf({
    level: outer(host.find("logging.level")),
    encoding: format && nodeFromPlain(format),
    files: outputs.includes("stderr") ? undefined : outer(named),
  });
  const result = mapOf({
    path: outer(data),
    shutdown_timeout: outer(root.find("shutdown_timeout") ?? root.find(`${beat}.shutdown_timeout`)),
    http: root.find("http")?.source.kind === "map" ? outer(root.find("http")) : undefined,
    upgrade: outer(root.find("upgrade")),
    opamp: outer(root.find("opamp")),
    receivers: mapOf({ [id]: receiver }),
    exporters: mapOf(Object.fromEntries(exporters)),
    service: mapOf({
      telemetry: mapOf({ logs: ownLogs }),
      pipelines: nodeFromPlain({ logs: { receivers: [id], exporters: [...exporters.keys()] } }),
    }),
  });
  return { yaml: HEADER + writeYaml(result as Node), warnings: [...warnings, ...rewriter.warnings] };
}

/** A config is often converted away from its secrets, so an unset variable is only a warning. */
async function checkLeniently(...input: Parameters<typeof checkConfig>): Promise<readonly ConfigProblem[]> {
  try {
    return (await checkConfig(...input)).warnings;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    if (error.problems.some(({ severity, unset }) => severity === "error" && unset === undefined)) throw error;
    return error.problems.map((problem) => ({ ...problem, severity: "warning" }));
  }
}

/** Leaves out what is missing, and is missing itself if everything is. */
function mapOf(values: Record<string, Node | undefined>): Node | undefined {
  const entries = Object.entries(values).flatMap(([key, value]) => (value ? [{ key, place: {}, value }] : []));
  return entries.length === 0 ? undefined : { kind: "map", place: {}, entries };
}
