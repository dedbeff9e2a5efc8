import { existsSync, statSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Install, Upgrades } from "../fleet/upgrade/index.js";
import { withConfigFlags } from "./config-flags.js";
import { print } from "./output.js";
import { describeDetails, progressPrinter } from "./upgrade-progress.js";
import { addWatcherCommand } from "./upgrade-watch.js";
import { warn } from "./upgrading.js";

const POLL_MS = 100;
/** Between two versions, no collector runs for a moment. */
const ABSENCE_MS = 15_000;

interface Flags {
  readonly sourceUri?: string;
  readonly artifactUri?: string;
  readonly publicKey?: string[];
  readonly at?: Date;
  readonly watch?: string;
  readonly timeout?: string;
  readonly allowDowngrade?: boolean;
  readonly wait: boolean;
  readonly json?: boolean;
  readonly status?: boolean;
  readonly cancel?: boolean;
}

const upgradeLayer = () => import("../fleet/upgrade/index.js");

export function addUpgradeCommands(program: Command, exitWith: (status: number) => void): void {
  const command = program
    .command("upgrade [version]")
    .description("move a tarball install, and its running collector, to another signed version")
    .option("--source-uri <uri>", "the folder of bulkhead-<version>-<os>-<arch>.tar.gz: https://, http:// or file://")
    .addOption(new Option("--artifact-uri <uri>", "the tarball itself, under any name").conflicts("sourceUri"))
    .option("--public-key <key>", "a key that may sign it, or its file; may be repeated", collect)
    .option("--at <time>", "leave it to the collector, at a time such as 2027-01-01T02:00:00Z", parseTime)
    .option("--watch <duration>", "how long the new version must stay healthy")
    .option("--timeout <duration>", "how long it may take to become healthy")
    .option("--allow-downgrade", "accept a lower version")
    .option("--no-wait", "return after the switch, without waiting for the watcher's verdict")
    .option("--json", "print upgrade_details as JSON, a line for each change")
    .addOption(new Option("--status", "show the state of the latest upgrade").conflicts("cancel"))
    .option("--cancel", "stop a download, drop a schedule, roll back a version on trial, or clear a failure");
  const load = withConfigFlags(command, { optional: true });
  command.action(async (version: string | undefined, flags: Flags) => {
    if ((version === undefined) !== Boolean(flags.status || flags.cancel)) {
      command.error("error: give either a version, --status or --cancel");
    }
    const { UpgradeRefusedError } = await upgradeLayer();
    try {
      exitWith(await (version === undefined ? inspect(flags) : upgrade(version, flags, await load())));
    } catch (error) {
      if (!(error instanceof UpgradeRefusedError)) throw error;
      warn(error.message);
      exitWith({ installed: 0, busy: 1, invalid: 2 }[error.kind]);
    }
  });
  addWatcherCommand(program);
}

async function upgrade(version: string, flags: Flags, config: object): Promise<number> {
  const layer = await upgradeLayer();
  const install = layer.Install.find() ?? layer.refuseNpmInstall(version);
  const { sourceUri, artifactUri, at, publicKey, watch, timeout, allowDowngrade } = flags;
  const overrides = layer.settingsFromFlags({ public_key: publicKey, watch, timeout, allow_downgrade: allowDowngrade });
  const configured = layer.settingsIn(config);
  becomeOwner(install);
  const running = existsSync(install.file("")) && (await install.hasCollector().catch(() => false));
  const settings = configured ?? (running ? layer.publishedSettings(install) : undefined) ?? layer.defaultSettings();
  const upgrades = new layer.Upgrades(install, settings, warn);
  const say = (text: string): Promise<void> | undefined => (flags.json ? undefined : print(text));

  const show = progressPrinter(flags.json === true);
  const earlier = upgrades.record?.action_id;
  upgrades.subscribe((details) => (earlier === undefined || details?.action_id !== earlier) && show(details));
  const id = await upgrades.request({ version, sourceUri, artifactUri, at }, overrides);
  if (upgrades.details()?.state === "UPG_SCHEDULED") {
    const served = running && layer.publishedSettings(install) !== undefined;
    if (!served) warn("it is done by a collector whose config has an upgrade section, and none is running now");
    return 0;
  }
  const interrupt = (): void => void upgrades.interrupt("the command was interrupted");
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, interrupt);
  await upgrades.idle();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.off(signal, interrupt);

  const { version: current, untried } = install.current();
  if (
    upgrades.details()?.state === "UPG_FAILED" ||
    (current !== version && upgrades.details()?.state !== "UPG_RESTARTING")
  )
    return 1;
  if (!flags.wait && untried) return 0;
  if (current === version && !untried && !(await install.hasCollector())) {
    await say(`${version} is installed. No collector that takes upgrades is running: it is watched at the next start.`);
    return 0;
  }
  if (!(await follow(upgrades, id))) {
    warn(`the collector has stopped; ${version} is watched at its next start`);
    return 1;
  }
  const succeeded = install.current().version === version;
  await say(succeeded ? `Upgraded to ${version}.` : `Staying at ${install.running}.`);
  return succeeded ? 0 : 1;
}

/** Waits for the watcher's verdict. Resolves with false if no collector is left to be judged. */
async function follow(upgrades: Upgrades, id: string): Promise<boolean> {
  const { isOver } = await upgradeLayer();
  const { install } = upgrades;
  for (let seen = performance.now(); performance.now() - seen < ABSENCE_MS; await delay(POLL_MS)) {
    await upgrades.refresh();
    const { record } = upgrades;
    if (record?.action_id !== id || (isOver(record) && install.current().fallback === undefined)) return true;
    if (await install.hasCollector()) seen = performance.now();
  }
  return false;
}

async function inspect({ cancel, json }: Flags): Promise<number> {
  const layer = await upgradeLayer();
  const install = layer.Install.find() ?? layer.refuseNpmInstall();
  becomeOwner(install);
  const upgrades = new layer.Upgrades(install, layer.defaultSettings(), warn);
  if (cancel) {
    const outcome = await upgrades.cancel();
    await print(json ? JSON.stringify({ upgrade_details: upgrades.details() }) : outcome);
    return 0;
  }
  // Also fails for a user who may not read the state, where silence would say that all is well.
  if (existsSync(install.file(""))) await upgrades.refresh({ repair: true });
  const details = upgrades.details();
  const { target_version, metadata } = upgrades.record ?? {};
  const past = metadata?.error_msg ? ` The one to ${target_version} was rolled back: ${metadata.error_msg}` : "";
  const text = details
    ? describeDetails(details)
    : `${install.current().version} is installed; no upgrade is under way.${past}`;
  await print(json ? JSON.stringify({ upgrade_details: details }) : text);
  return 0;
}

/** A collector could neither read nor replace files that root made. Its user owns `upgrade/`, or else the install. */
function becomeOwner(install: Install): void {
  const { uid, gid } = statSync(install.file(""), { throwIfNoEntry: false }) ?? statSync(install.root);
  if (process.getuid?.() !== 0 || uid === 0) return;
  process.setgroups?.([gid]);
  process.setgid?.(gid);
  process.setuid?.(uid);
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function parseTime(text: string): Date {
  const [, day] = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?$/.exec(text) ?? [];
  const time = new Date(text);
  // Date would read February 30 as a day in March.
  if (day !== undefined && !Number.isNaN(time.getTime()) && new Date(day).toISOString().startsWith(day)) return time;
  throw new InvalidArgumentError("Write 2027-01-01T02:00:00Z; without a zone, it is local time.");
}
