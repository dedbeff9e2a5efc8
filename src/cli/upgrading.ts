import { statSync } from "node:fs";
import type { UpgradeAgent } from "../fleet/upgrade/index.js";
import type { Host } from "../index.js";
import type { ConfigLoader } from "./config-flags.js";

/** The process id of the tarball's launcher, if that has stayed to supervise this process. */
export function launcherPid(): number | undefined {
  return Number(process.env.BULKHEAD_LAUNCHER) || undefined;
}

/** A pipe cannot be. */
export function canReadAgain(load: ConfigLoader): boolean {
  return load.files().every((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
}

export function warn(message: string): void {
  process.stderr.write(`bulkhead: ${message.replace(/\p{Cc}/gu, " ")}\n`);
}

/** Call it before the host starts, and `close` the agent when the host has stopped. */
export async function attachUpgrades(host: Host, config: object, load: ConfigLoader): Promise<UpgradeAgent> {
  const { UpgradeAgent } = await import("../fleet/upgrade/index.js");
  const agent = new UpgradeAgent(host, launcherPid());
  await agent.configure(config);
  host.subscribe((change) => {
    if (change.type !== "reload" || change.state !== "applied") return;
    // The files are read again since what was applied may have come from elsewhere.
    if (!canReadAgain(load)) return;
    load().then(
      (local) => agent.configure(local),
      () => undefined,
    );
  });
  return agent;
}

/** Passes on the error that ended a run, after telling the watcher if there is one. */
export async function tellWatcher(error: unknown): Promise<never> {
  if (launcherPid() !== undefined) (await import("../fleet/upgrade/index.js")).reportFailedStart(error);
  throw error;
}
