import { type Command, InvalidArgumentError } from "commander";
import { ConfigError, createHost, type OutputResult, type OutputTest, testOutputs } from "../index.js";
import { withConfigFlags } from "./config-flags.js";
import { withRemotePart } from "./managed.js";
import { counted, print } from "./output.js";

export function addTestCommands(program: Command, exitWith: (status: number) => void): void {
  const test = program.command("test").description("test a config, or the way to its destinations");

  const config = test.command("config").description("check a config, as validate does");
  const configToCheck = withConfigFlags(config);
  config.action(async () => {
    warn(await createHost(await configToCheck()));
    await print("Config OK");
  });

  const output = test
    .command("output")
    .description("try DNS, connection, TLS and credentials of each exporter; sends no event")
    .argument("[exporter...]", "ids as configured; all unless given")
    .option("--timeout <seconds>", "for the whole test (default: 10)", parseSeconds);
  const configToTry = withConfigFlags(output);
  output.action(async (ids: string[], { timeout }: { timeout?: number }) => {
    const result = await testOutputs(await configToTry().then(withRemotePart), { exporters: ids, timeoutMs: timeout });
    warn(result);
    for (const line of [...result.exporters.flatMap(linesOf), summaryOf(result.exporters)]) await print(line);
    exitWith(result.exporters.some(({ outcome }) => outcome === "failed") ? 1 : 0);
  });
}

function warn({ warnings }: Pick<OutputTest, "warnings">): void {
  if (warnings.length > 0) process.stderr.write(`${new ConfigError(warnings).message}\n`);
}

function parseSeconds(text: string): number {
  const ms = Math.round(Number(text.replace(/s$/, "")) * 1000);
  if (!(ms > 0)) throw new InvalidArgumentError("Expected a number of seconds, more than zero.");
  return ms;
}

/** Addresses are tried at once, so their steps are sorted out here. */
function linesOf({ id, outcome, steps }: OutputResult): string[] {
  const width = Math.max("connection".length, ...steps.map(({ step }) => step.length));
  const lines = [...new Set(steps.map(({ address }) => address))].flatMap((address) => [
    ...(address === "" ? [] : [`  ${address}`]),
    ...steps
      .filter((step) => step.address === address)
      .map(({ step, outcome: word, detail }) => {
        const shown = (word === "failed" ? "FAILED" : word).padEnd("warning".length);
        return `${address === "" ? "  " : "    "}${step.padEnd(width)}  ${shown}  ${detail}`.trimEnd();
      }),
  ]);
  return [id, ...lines, ...(outcome === "untested" ? ["  not tested: this exporter has no probe"] : []), ""];
}

function summaryOf(results: readonly OutputResult[]): string {
  const parts = Object.entries({ ok: "ok", failed: "failed", untested: "not tested" }).flatMap(([wanted, word]) => {
    const { length } = results.filter(({ outcome }) => outcome === wanted);
    return length === 0 ? [] : `${length} ${word}`;
  });
  return `${counted(results.length, "exporter")}: ${parts.join(", ")}.`;
}
