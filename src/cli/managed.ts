import { hasSection } from "../fleet/opamp/settings.js";

export function isManaged(config: object): boolean {
  return hasSection(config, "opamp");
}

/** A local config together with its stored remote one, for a command that works on what the collector runs. */
export async function withRemotePart(config: object): Promise<object> {
  if (!isManaged(config)) return config;
  const { withStoredConfig } = await import("../fleet/opamp/index.js");
  return withStoredConfig(config, (error) => {
    const reason = error instanceof Error ? error.message : String(error);
    process.stderr.write(`bulkhead: the stored remote config is left out: ${reason}\n`);
  });
}
