import type { Command } from "commander";
import { configSchema, listComponents, loadConfig } from "../index.js";
import { details, overview } from "./components.js";
import { addInitCommand } from "./init.js";
import { print } from "./output.js";

const CONFIG_FLAG = Object.freeze(["-c, --config <file>", "include what this config loads under components"] as const);

interface Flags {
  readonly config?: string;
  readonly json?: boolean;
}

export function addReferenceCommands(program: Command): void {
  const components = program
    .command("components")
    .description("list the receivers, processors, exporters, analyzers and modules, or the options of one")
    .argument("[type]", "a type such as filestream, or a kind such as exporters")
    .option("--json", "print JSON, with the options")
    .option(...CONFIG_FLAG);
  components.action(async (word: string | undefined, flags: Flags) => {
    const all = await listComponents(await configOf(flags));
    const wanted = word?.split("/", 1)[0] ?? "";
    const named = all.filter(({ type, aliases }) => type === wanted || aliases.includes(wanted));
    const ofKind = all.filter(({ kind }) => word === undefined || [kind, `${kind}s`].includes(word));
    const chosen = named.length > 0 ? named : ofKind;
    if (chosen.length === 0) components.error(`error: there is no component "${word}"; bulkhead components lists them`);
    if (flags.json) return printJson(chosen);
    const lines = named.length > 0 ? named.flatMap((one) => ["", ...details(one)]).slice(1) : overview(chosen);
    for (const line of lines) await print(line);
  });

  program
    .command("schema")
    .description("print a JSON Schema of the config, for editors")
    .option(...CONFIG_FLAG)
    .action(async (flags: Flags) => printJson(await configSchema(await configOf(flags))));

  addInitCommand(program);
}

async function configOf({ config }: Flags): Promise<object> {
  return config === undefined ? {} : loadConfig(config);
}

function printJson(value: unknown): Promise<void> {
  return print(Buffer.from(`${JSON.stringify(value, undefined, 2)}\n`));
}
