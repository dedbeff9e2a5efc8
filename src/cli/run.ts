import { setTimeout as delay } from "node:timers/promises";
import { type Command, Option } from "commander";
import type { Session } from "../fleet/opamp/index.js";
import type { UpgradeAgent as Upgrades } from "../fleet/upgrade/index.js";
import { createHost, type Host, type HostStats, StoppedError } from "../index.js";
import { type ConfigLoader, withConfigFlags } from "./config-flags.js";
import { ConfigWatch } from "./config-watch.js";
import { isManaged, withRemotePart } from "./managed.js";
import { showProgress } from "./progress.js";
import { type Reloadable, Reloader } from "./reloading.js";
import { attachUpgrades, tellWatcher } from "./upgrading.js";

const IDLE_CHECK_MS = 250;

interface RunFlags {
  readonly once?: boolean;
  readonly watch?: boolean;
}

interface Ending {
  readonly begun: boolean;
  readonly crashed: boolean;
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
  const local = await load();
  let host: Host | undefined;
  let upgrades: Upgrades | undefined;
  let session: Session | undefined;
  let summarize: ReturnType<typeof showProgress> | undefined;
  const extraStatus = (): object => ({ upgrade_details: upgrades?.details(), opamp: session?.status() });
  let ending: Ending | undefined;

  /** With `opamp`, a config that cannot start is followed by another. */
  const start = async (config: object): Promise<Host> => {
    const starting = await createHost(config, { once, extraStatus });
    await tuneHeap(starting);
    if (ending?.begun) throw new StoppedError("the process was stopped before it had started");
    host = starting;
    ending ??= stopWithProcess(() => void host?.shutdown());
    // One pass has nothing to reload, and ends with its terminal.
    if (once) process.on("SIGHUP", () => void starting.shutdown());
    if (once && process.stderr.isTTY && process.env.TERM !== "dumb") summarize = showProgress(starting);
    if (!once) upgrades = await attachUpgrades(starting, local, load);
    await starting.start().catch(async (error: unknown) => {
      if (error instanceof StoppedError) throw error;
      await upgrades?.close(false);
      upgrades = undefined;
      throw error;
    });
    return starting;
  };
  try {
    if (once || !isManaged(local)) await start(await withRemotePart(local));
    else {
      const { startManaged } = await import("../fleet/opamp/index.js");
      session = await startManaged(local, async (config) => ({
        host: await start(config),
        upgrades: upgrades as Upgrades,
      }));
    }
  } catch (error) {
    if (!(error instanceof StoppedError)) throw error;
  }
  if (host === undefined) return 0;

  // Whatever steers the running host begins here.
  const reloader = new Reloader(session ?? unmanaged(host), load);
  if (!once) process.on("SIGHUP", () => reloader.request());
  if (early.size > 0) reloader.request();
  if (files !== undefined) void reloader.follow(files);

  await host.finished();
  // If it ended with its receivers, the server could never replace a config whose receivers end at once.
  while (session !== undefined && host.status().state === "running")
    await delay(IDLE_CHECK_MS).then(() => host?.finished());
  const stats = await host.shutdown();
  const crashed = ending?.crashed === true;
  await Promise.all([upgrades?.close(!crashed && stats.failed.length === 0), session?.close()]);
  const succeeded = wentWell(stats) && !crashed;
  summarize?.(stats, succeeded);
  return succeeded ? 0 : 1;
}

/** V8 may take a burst of connections for long-lived, and from then on allocate all of them in the old heap. */
async function tuneHeap(host: Host): Promise<void> {
  if (!Object.keys(host.stats().receivers).some((id) => id.startsWith("packetbeatreceiver"))) return;
  (await import("node:v8")).setFlagsFromString("--no-allocation-site-pretenuring");
}

/** The client cannot join a host that runs already. */
function unmanaged(host: Host): Reloadable {
  const checked = (config: object): object => {
    if (isManaged(config)) throw new Error("adding the opamp section needs a restart");
    return config;
  };
  return { reload: (read) => host.reload(() => read().then(checked)) };
}

/** Calls `shutDown` when the process is to end. */
function stopWithProcess(shutDown: () => void): Ending {
  const ending = { begun: false, crashed: false };
  const stop = (): void => {
    ending.begun = true;
    shutDown();
  };
  let interrupts = 0;
  const onSignal = (signal: NodeJS.Signals): void => {
    // A terminal's Ctrl-C can arrive twice through npm, and a second SIGTERM is no reason to repeat events.
    if (signal === "SIGINT" && ++interrupts > 2) process.exit(1);
    stop();
  };
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, onSignal);
  // A pipe whose reader has gone, as after `| head`, never opens again.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => error.code === "EPIPE" && stop());
  process.on("uncaughtException", (error) => {
    process.stderr.write(`bulkhead: stopping after an unexpected error: ${error?.stack ?? error}\n`);
    ending.crashed = true;
    stop();
  });
  // Keeps the process alive while every receiver is idle.
  setInterval(() => undefined, 2 ** 30);
  return ending;
}

function wentWell({ rejected, unconfirmed, lost, failed }: HostStats): boolean {
  return rejected + unconfirmed + lost + failed.length === 0;
}
