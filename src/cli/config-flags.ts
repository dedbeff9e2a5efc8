import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { loadConfig } from "../index.js";

const PATH_NAMES: readonly string[] = Object.freeze(["home", "config", "data", "logs"]);
const DEFAULT_FILES: readonly string[] = Object.freeze([
  "bulkhead.yml",
  "filebeat.yml",
  "packetbeat.yml",
  "metricbeat.yml",
]);

const ONE_DASH = /^-(?:once|environment|strict\.perms|path\.(?:home|config|data|logs))(?:=|$)/;

/** Filebeat takes long flags with one dash too, and its service files and images write them so. */
export function withTwoDashes(argv: readonly string[]): string[] {
  return argv.map((word) => (ONE_DASH.test(word) ? `-${word}` : word));
}

type Choice = [files: readonly string[], options: Parameters<typeof loadConfig>[1]];

/** Reads the config that the command line names: the same files and overrides each time. */
export interface ConfigLoader {
  (): Promise<object>;
  files(): readonly string[];
}

/** Adds the flags that say which config is meant, and returns the function that loads it. */
export function withConfigFlags(command: Command, { optional = false } = {}): ConfigLoader {
  const files: string[] = [];
  const overrides: string[] = [];
  command
    .option("-c, --config <file>", "the config; later files are laid over earlier ones", (file) => {
      files.push(file.replace(/^file:/, ""));
    })
    .option("--set <key=value>", "override one setting; may be repeated", (setting) => void overrides.push(setting))
    .option("-E <key=value>", "the same, as Filebeat spells it", (setting) => void overrides.push(setting))
    .option("-I <file>", "read packets from this capture file, and not from a device")
    .option("-t", "Packetbeat's; a capture file is always read at top speed")
    .option("-e", "log to stderr, whatever the config says")
    .option("-v", "log at level info")
    .option("-d <selectors>", "log at level debug; Filebeat's selectors choose nothing")
    .option("--environment <name>", "Filebeat's; in every environment, Bulkhead logs where the config says")
    .option("--strict.perms <flag>", "Filebeat's; Bulkhead never checks who owns a config");
  for (const name of PATH_NAMES) command.option(`--path.${name} <directory>`, `set path.${name}`);

  const choose = (): Choice => {
    const flags = command.opts<Record<string, string | undefined>>();
    for (const name of PATH_NAMES) {
      const directory = flags[`path.${name}`];
      // Quoted and escaped, since a directory is neither YAML nor a variable.
      if (directory !== undefined) overrides.push(`path.${name}=${JSON.stringify(directory.replaceAll("$", "$$$$"))}`);
    }
    const base = flags["path.config"] ?? flags["path.home"] ?? ".";
    const candidates = DEFAULT_FILES.map((name) => join(base, name));
    // Filebeat looks for a relative config in path.config.
    const found = files.map((file) => (!existsSync(file) && existsSync(join(base, file)) ? join(base, file) : file));
    const chosen = found.length > 0 ? found : candidates.filter((file) => existsSync(file)).slice(0, 1);
    if (chosen.length === 0 && !optional)
      command.error(`error: name a config with -c FILE; there is no ${candidates.join(" or ")}`);
    const level = flags.d !== undefined ? ("debug" as const) : flags.v && ("info" as const);
    const logs = { ...(flags.e && { outputs: ["stderr" as const] }), ...(level && { level }) };
    return [chosen, { overrides, logs, ...(flags.I !== undefined && { captureFile: resolve(flags.I) }) }];
  };
  let choice: Choice | undefined;
  const chosen = (): Choice => {
    choice ??= choose();
    return choice;
  };
  return Object.assign(() => loadConfig(...chosen()), { files: () => chosen()[0] });
}
