import type { Command } from "commander";
import { ConfigError, migrateConfig, printConfig } from "../index.js";
import { withConfigFlags } from "./config-flags.js";
import { withRemotePart } from "./managed.js";
import { print } from "./output.js";

export function addConfigCommands(program: Command): void {
  const add = (name: string, description: string, convert: typeof printConfig): void => {
    const command = program.command(name).description(description);
    const loadConfig = withConfigFlags(command);
    command.action(async () => {
      const { yaml, warnings } = await convert(await loadConfig());
      if (warnings.length > 0) process.stderr.write(`${new ConfigError(warnings).message}\n`);
      await print(Buffer.from(yaml));
    });
  };
  add("print-config", "print the settings that take effect, with secrets hidden", async (config) =>
    printConfig(await withRemotePart(config)),
  );
  add("migrate", "print a filebeat.yml in the Collector form, keeping its saved state", migrateConfig);
}
