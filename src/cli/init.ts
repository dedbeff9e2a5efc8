import { writeFile } from "node:fs/promises";
import { type Command, Option } from "commander";
import { print } from "./output.js";
import { destinations, type StarterChoices, starterConfig } from "./starter.js";

const DEFAULT_LOGS = "/var/log/*.log";

export function addInitCommand(program: Command): void {
  const logs: string[] = [];
  program
    .command("init")
    .description("write a commented starter config; never overwrites")
    .argument("[file]", "bulkhead.yml, or filebeat.yml in that form, unless given; - prints it")
    .addOption(new Option("--to <exporter>", "where events go").choices(destinations()).default("console"))
    .addOption(
      new Option("--form <form>", "the form of config").choices(["collector", "filebeat"]).default("collector"),
    )
    .option("--logs <glob>", `the files to read; may be repeated (default: ${DEFAULT_LOGS})`, (glob) => {
      logs.push(glob);
    })
    .action(async (given: string | undefined, { form, to }: Omit<StarterChoices, "logs">) => {
      const text = starterConfig({ form, to, logs: logs.length > 0 ? logs : [DEFAULT_LOGS] });
      if (given === "-") return print(Buffer.from(text));
      const file = given ?? (form === "filebeat" ? "filebeat.yml" : "bulkhead.yml");
      await writeFile(file, text, { flag: "wx" }).catch((error: NodeJS.ErrnoException) => {
        if (error.code === "EEXIST") throw new Error(`${file} exists, and is left as it is; name another file`);
        throw new Error(`cannot write ${file}: ${error.code === "ENOENT" ? "its directory is missing" : error.code}`);
      });
      const flag = `-c ${/^[\w./-]+$/.test(file) ? file : `'${file.replaceAll("'", "'\\''")}'`}`;
      await print(`Wrote ${file}. Edit it, and then:`);
      await print(`  bulkhead test config ${flag}`);
      await print(`  bulkhead test output ${flag}`);
      await print(`  bulkhead ${flag}`);
    });
}
