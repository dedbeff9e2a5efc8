import type { Catalog } from "../../component/catalog.js";
import { checkConfig } from "../../config/check.js";
import type { LoadedConfig } from "../../config/load.js";
import { Origins } from "../../config/origins.js";
import type { ExporterSettings, HostSettings, ReceiverSettings } from "../../config/settings.js";
import { Compartment } from "../compartment.js";
import type { HostParts, Runner } from "../runner.js";
import { emptyStats, type ReceiverStats, Tally } from "../stats.js";
import { type Fingerprint, Fingerprinter, Identities } from "./fingerprint.js";

/** All that it takes to run one receiver, again and again. */
export interface Recipe extends Fingerprint {
  readonly settings: ReceiverSettings;
  /** The counts go on from those of `previous`, with one more for `counter`. */
  make(parts: HostParts, previous?: Runner, counter?: string): Runner;
}

export interface ExporterRecipe extends Fingerprint {
  readonly settings: ExporterSettings;
}

/** One checked config, in the form in which it can be run and compared with another. */
export interface Generation {
  readonly receivers: ReadonlyMap<string, Recipe>;
  readonly exporters: ReadonlyMap<string, ExporterRecipe>;
  readonly common: Omit<HostSettings, "receivers" | "exporters">;
}

export function settingsOf({ receivers, exporters, common }: Generation): HostSettings {
  return {
    ...common,
    receivers: [...receivers.values()].map(({ settings }) => settings),
    exporters: [...exporters.values()].map(({ settings }) => settings),
  };
}

export function exporterIdsOf({ settings }: Recipe): string[] {
  return settings.pipelines.flatMap(({ exporters }) => exporters.map(({ id }) => id));
}

/** Checks the configs of one host. */
export class GenerationReader {
  readonly #catalog: Catalog;
  readonly #threadEntry: URL;
  readonly #identities = new Identities();

  /** `threadEntry` is the module that a receiver's thread starts with. */
  constructor(catalog: Catalog, threadEntry: URL) {
    this.#catalog = catalog;
    this.#threadEntry = threadEntry;
  }

  /** Throws a `ConfigError` with every problem. */
  async read(config: LoadedConfig): Promise<Generation> {
    const origins = new Origins();
    const checked = await checkConfig(config, this.#catalog, process.env, { origins });
    const { receivers: receiverList, exporters: exporterList, ...common } = checked;
    const prints = new Fingerprinter(origins, this.#identities);
    const inThread = receiverList.some(({ thread }) => thread) ? await this.#threadMaker(config) : undefined;
    const [receivers, exporters] = [new Map<string, Recipe>(), new Map<string, ExporterRecipe>()];
    for (const settings of receiverList) {
      const make = (settings.thread && inThread?.(settings)) ?? inline(settings);
      receivers.set(settings.id, { ...(await prints.ofReceiver(settings, common.logs)), settings, make });
    }
    for (const settings of exporterList)
      exporters.set(settings.id, { ...(await prints.ofExporter(settings)), settings });
    const generation = { receivers, exporters, common };
    config.guard?.check(await this.read(config.guard.trusted), generation);
    return generation;
  }

  async #threadMaker(config: LoadedConfig): Promise<(settings: ReceiverSettings) => Recipe["make"]> {
    const { ThreadedRunner } = await import("../thread/threaded-runner.js");
    const { blueprintOf } = await import("../thread/blueprint.js");
    const blueprint = blueprintOf(this.#threadEntry, config, this.#catalog.own);
    return (settings) => (parts, previous, counter) => {
      const earlier = previous?.stats() ?? emptyStats();
      if (counter !== undefined) earlier.counters[counter] = (earlier.counters[counter] ?? 0) + 1;
      return new ThreadedRunner(settings, parts, blueprint, earlier);
    };
  }
}

function inline(settings: ReceiverSettings): Recipe["make"] {
  return (parts, previous, counter) => {
    const tally = previous instanceof Compartment ? previous.tally : tallyOf(previous?.stats() ?? emptyStats());
    tally.continueFrom(previous?.stats().routes ?? []);
    if (counter !== undefined) tally.count(counter);
    return new Compartment(settings, tally, parts);
  };
}

function tallyOf({ published, filtered, errors, counters, exporters }: ReceiverStats): Tally {
  const tally = Object.assign(new Tally(), { published, filtered, errors });
  for (const [name, count] of Object.entries(counters)) tally.count(name, count);
  for (const [id, counts] of Object.entries(exporters)) Object.assign(tally.of(id), counts, { queued: 0 });
  return tally;
}
