import type { Catalog, ComponentDefinition } from "../component/catalog.js";
import type { Logger } from "../component/logger.js";
import { LoadedConfig } from "../config/load.js";
import { Host } from "./host.js";
import { GenerationReader } from "./reload/generation.js";

export interface HostOptions {
  /**
   * Components of your own, or the paths of modules that export some; a receiver in a thread needs the path. One with
   * the type of a built-in component replaces it.
   */
  readonly components?: readonly (ComponentDefinition | string)[];
  /** Takes Bulkhead's own logs instead of stderr. */
  readonly logger?: Logger;
  /** Receivers read what is there and end; see `host.finished()`. */
  readonly once?: boolean;
  /** Called for each `host.status()` and `/status`, which then have its fields too. */
  readonly extraStatus?: () => object;
}

/** `threadEntry` is the module that a receiver's thread starts with. */
export async function makeHost(
  config: object,
  catalog: Catalog,
  threadEntry: URL,
  options: HostOptions,
): Promise<Host> {
  const reader = new GenerationReader(catalog, threadEntry);
  const loaded = LoadedConfig.from(config);
  return new Host(loaded, await reader.read(loaded), reader, options);
}
