import { rootSection } from "../../config/check.js";
import { LoadedConfig } from "../../config/load.js";
import { type OpampSettings, readOpamp } from "../../config/opamp.js";

export function hasSection(config: object, name: "opamp" | "upgrade"): boolean {
  return LoadedConfig.from(config).root.entries.some(({ key }) => key.split(".", 1)[0] === name);
}

/** The `opamp` section of a local config, never of a remote one: it says who is trusted. Throws a `ConfigError`. */
export function settingsIn(config: object): OpampSettings {
  const root = rootSection(config, process.env);
  const settings = readOpamp(root);
  root.scope.problems.conclude();
  if (settings === undefined) throw new Error("taking the opamp section away needs a restart");
  return settings;
}
