import { z } from "zod";
import type { Catalog } from "../component/catalog.js";
import type { ExporterDefinition } from "../component/exporter.js";
import { duration, positiveDuration } from "../component/options.js";
import { readSendingQueue, type SendingQueue } from "./collector-queueing.js";
import { findDefinition, typeOf } from "./components.js";
import { withoutForeignSettings } from "./exporter-tolerance.js";
import { presetOf } from "./presets.js";
import { read, readOptions, unclaimedKeys } from "./read.js";
import { keysOf } from "./schema-shape.js";
import type { Section } from "./section.js";
import type { ExporterSettings, RetrySettings } from "./settings.js";

const DEFAULT_INITIAL_MS = 1000;
const DEFAULT_MAX_MS = 30_000;
const WAIT_KEYS: readonly string[] = Object.freeze([
  ...["backoff", "retry.initial_interval", "retry.max_interval"],
  ...["retry_on_failure.initial_interval", "retry_on_failure.max_interval"],
]);

/** The options of every exporter. Three spellings name the same waits, so that existing configs keep working. */
export function deliveryOptions() {
  const first = positiveDuration().optional();
  const longest = positiveDuration().optional();
  const statuses = z.array(z.int()).optional().describe("Ignored with a warning: each exporter knows what to retry.");
  return z.strictObject({
    retry_on_failure: z
      .strictObject({
        enabled: z.boolean().default(true).describe("When false, an event that fails once becomes a dead letter."),
        initial_interval: first.describe("The wait after the first failure; 1s unless set."),
        max_interval: longest.describe("The longest wait; 30s unless set."),
        max_elapsed_time: duration()
          .prefault(0)
          .describe("Events still failing after this become dead letters; 0 is never."),
        multiplier: z.number().min(1).default(2).describe("How much each wait grows."),
        randomization_factor: z.number().min(0).max(1).default(0.5).describe("How far each wait varies, either way."),
      })
      .prefault({}),
    backoff: z
      .strictObject({
        init: first.describe("Beats' name for `retry_on_failure.initial_interval`."),
        max: longest.describe("Beats' name for `retry_on_failure.max_interval`."),
      })
      .prefault({}),
    retry: z
      .strictObject({
        enabled: z.boolean().default(true).describe("Another name for `retry_on_failure.enabled`."),
        initial_interval: first.describe("Another name for `retry_on_failure.initial_interval`."),
        max_interval: longest.describe("Another name for `retry_on_failure.max_interval`."),
        max_retries: z.int().min(0).optional().describe("Events that fail more often than this become dead letters."),
        max_requests: z.int().min(0).optional().describe("The older name, which counts the first attempt too."),
        retry_on_status: statuses,
        retry_on_document_status: statuses,
      })
      .prefault({}),
    max_retries: z.int().optional().describe("Ignored with a warning, as Filebeat ignores it."),
    when_full: z
      .enum(["wait", "drop"])
      .default("wait")
      .describe("With a full queue: make the receiver wait, or drop and count this exporter's oldest events."),
  });
}

export type CheckedExporter = ExporterSettings & Pick<SendingQueue, "storage">;

export async function readExporter(
  id: string,
  section: Section,
  catalog: Catalog,
): Promise<CheckedExporter | undefined> {
  const definition = await findDefinition(catalog, "exporter", typeOf(id, section), section);
  return definition && readExporterOptions(id, definition, section);
}

export async function readExporterOptions(
  id: string,
  definition: ExporterDefinition,
  written: Section,
): Promise<CheckedExporter | undefined> {
  const { sendsNothing } = written.scope;
  const section = sendsNothing ? written.split([])[0] : written;
  const keys = [...unclaimedKeys(deliveryOptions(), definition.schema), "sending_queue"];
  const preset = keysOf(definition.schema).preset && presetOf(section, "backoff");
  const waitsSet = WAIT_KEYS.some((key) => section.find(key) !== undefined);
  const full = preset && !waitsSet ? section.withDefault("backoff", preset) : section;
  const [taken, own] = withoutForeignSettings(full, keysOf(definition.schema)).split(keys);
  const [queue, common] = taken.split(["sending_queue"]);
  const delivery = read(common, deliveryOptions());
  const sendingQueue = readSendingQueue(queue.find("sending_queue"));
  const options = sendsNothing ? undefined : await readOptions(own, definition, keys);
  if (delivery === undefined) return undefined;
  if (delivery.when_full === "drop") {
    queue.find("sending_queue.block_on_overflow")?.warn("has no effect, since when_full: drop decides");
  }
  const dialect = section.scope.dialect === "beats" ? "beats" : "collector";
  const retry = retrySettings(delivery, common);
  return { id, definition, options, retry, dialect, whenFull: delivery.when_full, ...sendingQueue };
}

function retrySettings(options: z.output<ReturnType<typeof deliveryOptions>>, section: Section): RetrySettings {
  const { retry_on_failure: main, backoff, retry } = options;
  section.find("max_retries")?.warn("ignored, as by Filebeat: events are retried for ever; see retry.max_retries");
  for (const key of ["retry_on_status", "retry_on_document_status"]) {
    section.find(`retry.${key}`)?.warn("ignored: whatever can succeed later is retried, and the rest is a dead letter");
  }
  const retries = retry.max_retries ?? (retry.max_requests ? retry.max_requests - 1 : Number.POSITIVE_INFINITY);
  const one = (what: string, ...values: (number | undefined)[]): number | undefined => {
    const given = new Set(values.filter((value) => value !== undefined));
    if (given.size > 1) section.error(`retry_on_failure, backoff and retry disagree on the ${what} wait; keep one`);
    return [...given][0];
  };
  const first = one("first", main.initial_interval, backoff.init, retry.initial_interval);
  const maxMs =
    one("longest", main.max_interval, backoff.max, retry.max_interval) ?? Math.max(DEFAULT_MAX_MS, first ?? 0);
  if (first !== undefined && first > maxMs) section.error("the first wait between retries is longer than the longest");
  return {
    initialMs: first ?? Math.min(DEFAULT_INITIAL_MS, maxMs),
    maxMs,
    multiplier: main.multiplier,
    jitter: main.randomization_factor,
    maxRetries: main.enabled && retry.enabled ? retries : 0,
    maxElapsedMs: main.max_elapsed_time || Number.POSITIVE_INFINITY,
  };
}
