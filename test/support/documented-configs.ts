import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { loadAll } from "js-yaml";

type Json = ReturnType<typeof JSON.parse>;

export interface DocumentedConfig {
  /** From the repository's root. */
  page: string;
  line: number;
  text: string;
}

const root = join(import.meta.dirname, "../..");
const SKIP = /^\s*<!-- unchecked: .+ -->$/;

/**
 * Every YAML block of the README, docs/ and examples/, and every YAML file in examples/. Of a Kubernetes manifest, the
 * configs in its ConfigMaps count. A block is left out only below a line `<!-- unchecked: WHY -->`.
 */
export function documentedConfigs(): DocumentedConfig[] {
  const below = (directory: string) =>
    readdirSync(join(root, directory), { recursive: true, encoding: "utf8" }).map((name) => `${directory}/${name}`);
  return ["README.md", ...below("docs"), ...below("examples")]
    .filter((page) => /\.(md|ya?ml)$/.test(page) && !page.includes("node_modules"))
    .flatMap((page) => {
      const text = readFileSync(join(root, page), "utf8");
      return page.endsWith(".md") ? blocksOf(page, text) : [{ page, line: 1, text }];
    })
    .flatMap((config) => (/^apiVersion:/m.test(config.text) ? embeddedIn(config) : [config]));
}

export const directoryOf = (page: string) => join(root, page, "..");

export function blocksOf(page: string, markdown: string): DocumentedConfig[] {
  return [...markdown.matchAll(/^( *)```ya?ml\b.*\n([\s\S]*?)^\1```/gm)].flatMap(({ 1: indent, 2: body, index }) => {
    const before = markdown.slice(0, index).split("\n");
    if (SKIP.test(before.findLast((line) => line.trim() !== "") ?? "")) return [];
    return { page, line: before.length + 1, text: body.replace(new RegExp(`^${indent}`, "gm"), "") };
  });
}

function embeddedIn({ page, line, text }: DocumentedConfig): DocumentedConfig[] {
  const files = (loadAll(text) as Json[])
    .filter((manifest) => manifest?.kind === "ConfigMap")
    .flatMap(({ data }) => Object.entries<string>(data ?? {}))
    .filter(([name]) => /\.ya?ml$/.test(name));
  const lines = text.split("\n");
  return files.map(([name, config]) => {
    const at = lines.findIndex((one) => one.trim().startsWith(`${name}:`));
    return { page, line: line + at + 1, text: config };
  });
}

/** One way to make a whole config of a block. */
export interface Completion {
  /** The block on its own lines, below the keys that it belongs under. */
  text: string;
  /** Laid over it: the receiver, exporter or pipeline that it lacks. */
  rest: object;
  /** Set if the block is some options of one component, which may then miss its other ones. */
  options?: { under: string; keys: string[] };
}

/** The top-level keys of each component's options, by heading and type. */
export type OptionKeys = Record<"receivers" | "processors" | "exporters", Record<string, string[]>>;

const WHOLE_PROCESS = /^(path|http|extensions|scheduling|components|shutdown_timeout)$/;
const COLLECTOR = /^(receivers|exporters|service|extensions|components)$/;
const BEATS = /^(\w+beat|output|setup|logging|cloud)$/;

/** A whole config stays as it is. A block of bare options has a completion for each component that has them all. */
export function completionsOf({ line, text }: DocumentedConfig, optionKeys: OptionKeys): Completion[] {
  const value = (loadAll(text) as Json[])[0] ?? {};
  const under = (...path: string[]) => {
    const opening = path.map((key, depth) => `${" ".repeat(depth)}${key}:\n`).join("");
    return "\n".repeat(Math.max(0, line - 1 - path.length)) + opening + text.replace(/^/gm, " ".repeat(path.length));
  };
  const complete = (written: string) => ({ text: written, rest: restOf((loadAll(written) as Json[])[0]) });
  if (Array.isArray(value)) {
    const list = ["type", "module"].find((key) => key in Object(value[0]));
    return [complete(list ? under("filebeat", list === "type" ? "inputs" : "modules") : under("processors"))];
  }
  const keys = sectionsOf(value);
  const isTop = (key: string) => COLLECTOR.test(key) || BEATS.test(key);
  const owners = Object.entries(optionKeys).flatMap(([heading, types]) =>
    Object.entries(types).flatMap(([type, own]) => (keys.every((key) => own.includes(key)) ? [[heading, type]] : [])),
  );
  const ofProcess = keys.every((key) => WHOLE_PROCESS.test(key) || key === "processors");
  if (keys.some(isTop) || ofProcess || owners.length === 0) return [complete(under())];
  return owners.map((path) => ({ ...complete(under(...path)), options: { under: path.join("."), keys } }));
}

function sectionsOf(config: object): string[] {
  return Object.keys(config).map((key) => key.split(".")[0]);
}

function restOf(config: Json): object {
  const sections = sectionsOf(config);
  const idsOf = (heading: string) => Object.keys(config[heading] ?? {}).map((id) => id.replace(/^(\w+)\..*/, "$1"));
  const processorMap = "processors" in config && !Array.isArray(config.processors);
  if (!processorMap && !sections.some((key) => COLLECTOR.test(key))) {
    const inputs = /"(filebeat\.)?(inputs|modules|autodiscover)\b[^"]*":/.test(JSON.stringify(config));
    const reads = inputs || sections.some((key) => key.endsWith("beat") && key !== "filebeat");
    const sends = sections.includes("output") || sections.includes("cloud");
    return { ...(!reads && { "filebeat.inputs": [{ type: "stdin" }] }), ...(!sends && { "output.console": {} }) };
  }
  if (config.service?.pipelines || Object.keys(config).some((key) => key.startsWith("service.pipelines"))) return {};
  const receivers = "receivers" in config ? undefined : { stdin: {} };
  const exporters = "exporters" in config ? undefined : { console: {} };
  const logs = {
    receivers: receivers ? ["stdin"] : idsOf("receivers"),
    processors: idsOf("processors"),
    exporters: exporters ? ["console"] : idsOf("exporters"),
  };
  return { receivers, exporters, service: { pipelines: { logs } } };
}
