import type { Command } from "commander";
import { testOutputs } from "../index.js";
import { type ConfigLoader, withConfigFlags } from "./config-flags.js";
import { withRemotePart } from "./managed.js";
import { canReadAgain, launcherPid, warn } from "./upgrading.js";

const POLL_MS = 100;

/** The launcher runs this, and is never replaced: the arguments are fixed for good. The collector's own follow them. */
export function addWatcherCommand(program: Command): void {
  const command = program
    .command("upgrade-watch <version> <pid> <attempt>", { hidden: true })
    .allowUnknownOption()
    .allowExcessArguments();
  const load = withConfigFlags(command, { optional: true });
  command.action((version: string, pid: string, attempt: string) => watch(version, pid, attempt !== "1", load));
}

async function watch(version: string, pid: string, resumed: boolean, load: ConfigLoader): Promise<void> {
  const stop = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => stop.abort());
  process.on("SIGHUP", () => undefined);
  const { Install, watchTrial } = await import("../fleet/upgrade/index.js");
  const install = Install.find();
  const launcher = launcherPid();
  if (install === undefined || launcher === undefined || !/^[1-9]\d*$/.test(pid)) {
    throw new Error("only the launcher runs this command");
  }
  setInterval(() => process.ppid !== launcher && stop.abort(), POLL_MS);
  const probe = (exporter: string): Promise<boolean | undefined> => isDown(exporter, load).catch(() => undefined);
  await watchTrial({ install, version, pid: Number(pid), resumed, signal: stop.signal, probe, log: warn });
}

async function isDown(exporter: string, load: ConfigLoader): Promise<boolean | undefined> {
  if (!canReadAgain(load)) return undefined;
  const { exporters } = await testOutputs(await load().then(withRemotePart), { exporters: [exporter] });
  return { failed: true, ok: false, untested: undefined }[exporters[0]?.outcome ?? "untested"];
}
