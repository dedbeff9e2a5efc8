import { rm } from "node:fs/promises";
import { z } from "zod";
import { writeStateFile } from "../../component/state-file.js";
import { rootSection } from "../../config/check.js";
import { readUpgrade, type UpgradeSettings, upgradeOptions } from "../../config/upgrade.js";
import { type Install, readJson } from "./install.js";
import { UpgradeRefusedError } from "./request.js";

const PUBLISHED = "collector.json";

export function defaultSettings(): UpgradeSettings {
  return upgradeOptions().parse({});
}

/** A config's `upgrade` section. No other part is read, so the secrets of its exporters are not needed. */
export function settingsIn(config: object): UpgradeSettings | undefined {
  const root = rootSection(config, process.env);
  const settings = readUpgrade(root);
  root.scope.problems.conclude();
  return settings;
}

/** Checks settings that were given as flags, by their names in the config. */
export function settingsFromFlags(given: Readonly<Record<string, unknown>>): Partial<UpgradeSettings> {
  const { data, error } = upgradeOptions().safeParse(given);
  if (error !== undefined) {
    const problems = error.issues.map(({ path, message }) => `--${String(path[0]).replaceAll("_", "-")}: ${message}`);
    throw new UpgradeRefusedError(problems.join("; "));
  }
  return Object.fromEntries(Object.entries(data).filter(([key]) => given[key] !== undefined));
}

/** Lets `bulkhead upgrade` work by the running collector's settings, without being told where its config is. */
export async function publishSettings(install: Install, settings: UpgradeSettings | undefined): Promise<void> {
  if (settings === undefined) return rm(install.file(PUBLISHED), { force: true });
  const { watch, timeout } = settings;
  const written = { ...settings, watch: `${watch}ms`, timeout: `${timeout}ms` };
  await writeStateFile(install.file(PUBLISHED), JSON.stringify({ version: 1, settings: written }));
}

export function publishedSettings(install: Install): UpgradeSettings | undefined {
  const schema = z.object({ version: z.literal(1), settings: upgradeOptions().strip() });
  return schema.safeParse(readJson(install.file(PUBLISHED))).data?.settings;
}
