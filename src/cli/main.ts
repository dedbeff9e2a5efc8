#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { ConfigError, VERSION } from "../index.js";
import { withConfigFlags, withTwoDashes } from "./config-flags.js";
import { addDeadLetterCommands } from "./dead-letters.js";
import { addDevicesCommand } from "./devices.js";
import { addKeystoreCommands } from "./keystore.js";
import { addQueueCommands } from "./queue.js";
import { addReferenceCommands } from "./reference.js";
import { addRunCommand } from "./run.js";
import { addConfigCommands } from "./show-config.js";
import { addSignCommands } from "./sign.js";
import { addTestCommands } from "./test.js";
import { addTryCommand } from "./try.js";
import { addUpgradeCommands } from "./upgrade.js";
import { validate } from "./validate.js";
import { addWatchingCommands } from "./watching.js";

const EXIT_STATUSES = `
Exit status:
  0  all went well
  1  events were rejected, lost or left unconfirmed, or a component failed
  2  the config or the command line is wrong`;
/** A reader that has stopped reading must not keep the process alive. */
const OUTPUT_PATIENCE_MS = 200;

async function main(argv: string[]): Promise<number> {
  let status = 0;
  const program = new Command("bulkhead")
    .description("Collects logs with isolated receivers, and exports them to OTLP, Elasticsearch, Kafka or S3.")
    .version(VERSION)
    .exitOverride()
    .showHelpAfterError("Run bulkhead --help for usage.")
    .addHelpText("after", EXIT_STATUSES);

  addRunCommand(program, (result) => {
    status = result;
  });

  const validateCommand = program.command("validate").description("check a config; opens no socket, writes nothing");
  const validateConfig = withConfigFlags(validateCommand);
  validateCommand.action(async () => {
    status = await validate(await validateConfig());
  });

  const groups = [
    ...[addTestCommands, addTryCommand, addConfigCommands, addReferenceCommands, addWatchingCommands],
    ...[addKeystoreCommands, addDeadLetterCommands, addQueueCommands, addDevicesCommand],
    ...[addUpgradeCommands, addSignCommands],
  ];
  for (const add of groups) {
    add(program, (result) => {
      status = result;
    });
  }

  try {
    await program.parseAsync(withTwoDashes(argv));
    return status;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    const message = error instanceof Error ? error.message : String(error);
    process.stderr.write(error instanceof ConfigError ? `${message}\n` : `bulkhead: ${message}\n`);
    return error instanceof ConfigError ? 2 : 1;
  }
}

// A closed pipe is reported by whatever writes to it; unhandled, it would end the process before anything is saved.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);
const status = await main(process.argv);
// Exiting outright keeps a component that hangs in close() from holding up the stop.
setTimeout(() => process.exit(status), OUTPUT_PATIENCE_MS);
process.stdout.write("", () => process.stderr.write("", () => process.exit(status)));
