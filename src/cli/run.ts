import { type Command, Option } from "commander";
import { createHost, type Host, type HostStats, StoppedError } from "../index.js";
import { type ConfigLoader, withConfigFlags } from "./config-flags.js";
import { ConfigWatch } from "./config-watch.js";
import { showProgress } from "./progress.js";
import { Reloader } from "./reloading.js";
import { attachUpgrades, tellWatcher } from "./upgrading.js";

interface RunFlags {
  readonly once?: boolean;
  readonly watch?: boolean;
}

export function addRunCommand(program: Command, exitWith: (status: number) => void): void {
  const command = program
    .command("run", { isDefault: true })
    .description("run the collector (the default): bulkhead -c FILE [--once | --watch]")
    .option("--once", "read what is there, deliver it, and exit")
    .addOption(new Option("--watch", "reload when a config file changes, as on SIGHUP").conflicts("once"))
    .argument("[command]")
    .usage("[options]");
  const load = withConfigFlags(command);
  command.action(async (word: string | undefined, flags: RunFlags) => {
    if (word !== undefined) command.error(`error: unknown command '${word}'; a config is named with -c FILE`);
    exitWith(await run(load, flags).catch(tellWatcher));
  });
}

/** Runs the collector until its receivers end or a signal comes. Resolves with the exit status. */
export async function run(load: ConfigLoader, { once = false, watch = false }: RunFlags): Promise<number> {
  // Unheard, a SIGHUP during the first reading of the config would end the process.
  const early = new Set<string>();
  if (!once) process.on("SIGHUP", (signal) => early.add(signal));
  const files = watch ? await ConfigWatch.of(load.files()) : undefined;
  const config = await load();
  let upgrades: Awaited<ReturnType<typeof attachUpgrades>> | undefined;
  const extraStatus = (): object => ({ upgrade_details: upgrades?.details() });
  const host: Host = await createHost(config, { once, extraStatus });
  const crashed = stopWithProcess(host);
  const reloader = new Reloader(host, load);
  // One pass has nothing to reload, and ends with its terminal.
  process.on("SIGHUP", () => (once ? void host.shutdown() : reloader.request()));
  const summarize = once && process.stderr.isTTY && process.env.TERM !== "dumb" ? showProgress(host) : undefined;
  if (!once) upgrades = await attachUpgrades(host, config, load);
  try {
    await host.start();
  } catch (error) {
    if (!(error instanceof StoppedError)) throw error;
  }

  // Whatever steers the running host begins here.
  if (early.size > 0) reloader.request();
  if (files !== undefined) void reloader.follow(files);

  await host.finished();
  const stats = await host.shutdown();
  await upgrades?.close(!crashed() && stats.failed.length === 0);
  const succeeded = wentWell(stats) && !crashed();
  summarize?.(stats, succeeded);
  return succeeded ? 0 : 1;
}

/** Shuts the host down when the process is to end. Returns a function that tells whether a crash was the reason. */
function stopWithProcess(host: Host): () => boolean {
  let crashed = false;
  let interrupts = 0;
  const onSignal = (signal: NodeJS.Signals): void => {
    // A terminal's Ctrl-C can arrive twice through npm, and a second SIGTERM is no reason to repeat events.
    if (signal === "SIGINT" && ++interrupts > 2) process.exit(1);
    void host.shutdown();
  };
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, onSignal);
  // A pipe whose reader has gone, as after `| head`, never opens again.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => error.code === "EPIPE" && void host.shutdown());
  process.on("uncaughtException", (error) => {
    process.stderr.write(`bulkhead: stopping after an unexpected error: ${error?.stack ?? error}\n`);
    crashed = true;
    void host.shutdown();
  });
  // Keeps the process alive while every receiver is idle.
  setInterval(() => undefined, 2 ** 30);
  return () => crashed;
}

function wentWell({ rejected, unconfirmed, lost, failed }: HostStats): boolean {
  return rejected + unconfirmed + lost + failed.length === 0;
}
