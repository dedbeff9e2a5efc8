import { catalogWith } from "./builtins.js";
import type { AdminAddress } from "./config/admin.js";
import { checkAdmin, checkConfig } from "./config/check.js";
import type { Keystore } from "./config/keystore/keystore.js";
import type { ConfigText } from "./config/print.js";
import type { ComponentSummary } from "./config/reference/component-list.js";
import { type HostOptions, makeHost } from "./host/create.js";
import type { Host } from "./host/host.js";
import type { OutputTest, OutputTestOptions } from "./host/output-test.js";
import type { Storage } from "./host/storage.js";
import type { Trial, TrialOptions } from "./host/trial/trial.js";
import type { CaptureDevice } from "./receivers/packetbeat/capture/devices.js";

export {
  type Analyzer,
  type AnalyzerContext,
  type Connection,
  type Correlator,
  type Datagram,
  type DatagramSession,
  defineAnalyzer,
  type Message,
  type Stream,
  type StreamSession,
  type Transaction,
} from "./component/analyzer.js";
export type { ComponentDefinition } from "./component/catalog.js";
export {
  PathsAlreadySetError,
  PathsNotSetError,
  ProcessorClosedError,
  QueueFullError,
  StoppedError,
} from "./component/errors.js";
export type { LogEvent } from "./component/event.js";
export {
  defineExporter,
  type Exporter,
  type ProbeReport,
  type Records,
  type SendResult,
} from "./component/exporter.js";
export type { Logger } from "./component/logger.js";
export type { Paths } from "./component/paths.js";
export { defineProcessor, type Processor } from "./component/processor.js";
export { type Acknowledgement, defineReceiver, type Receiver, type ReceiverContext } from "./component/receiver.js";
export { VERSION } from "./component/version.js";
export { loadConfig } from "./config/load.js";
export { ConfigError, type ConfigProblem } from "./config/problems.js";
export type { ComponentSummary } from "./config/reference/component-list.js";
export type { HostOptions } from "./host/create.js";
export type { HostEvent, ReloadResult } from "./host/events.js";
export type { Host } from "./host/host.js";
export type { OutputResult, OutputStep, OutputTest } from "./host/output-test.js";
export type { HostStats, ReceiverStats } from "./host/stats.js";
export type { DeadLetter, LetterFilter, Storage } from "./host/storage.js";
export { createLogRecordExporter } from "./receivers/embedded/log-record-exporter.js";

/**
 * Checks a config, a plain object or the result of `loadConfig`, and returns a host that has not started. Throws a
 * `ConfigError` with every problem. Opens no socket and writes nothing.
 */
export async function createHost(config: object, options: HostOptions = {}): Promise<Host> {
  return makeHost(config, catalogWith(options.components ?? []), new URL("./worker.js", import.meta.url), options);
}

/** Where the admin server of a config listens, if it has one, and its token. Reads no other part of the config. */
export function adminOf(config: object): { address: AdminAddress; token: string | undefined } | undefined {
  const admin = checkAdmin(config, process.env);
  const listener = admin?.listeners.find(({ probesOnly }) => !probesOnly);
  return listener && { address: listener.address, token: admin?.token };
}

/** The devices that packets can be captured on, as `tcpdump` lists them. Captures nothing. */
export async function listDevices(tcpdump?: string): Promise<CaptureDevice[]> {
  return (await import("./receivers/packetbeat/capture/devices.js")).listDevices(tcpdump);
}

/** Checks a config as `createHost` does, and gives access to its receivers' dead letters and disk queues. */
export async function openStorage(config: object, options: Omit<HostOptions, "once"> = {}): Promise<Storage> {
  const settings = await checkConfig(config, catalogWith(options.components ?? []), process.env);
  const { Storage } = await import("./host/storage.js");
  return new Storage(settings, options.logger);
}

type ToolOptions = Pick<HostOptions, "components">;

/** The keystore in a config's `path.data`, or in that of one receiver. The config's variables need not be set yet. */
export async function openKeystore(
  config: object,
  options: ToolOptions & { receiver?: string } = {},
): Promise<Keystore> {
  const { dataDirectoryOf, Keystore } = await import("./config/keystore/keystore.js");
  const { FileLock } = await import("./host/file-lock.js");
  const data = await dataDirectoryOf(config, options.receiver, catalogWith(options.components ?? []), process.env);
  return new Keystore(data, process.env, (file) => FileLock.acquire(file, 10_000));
}

/** Checks a config as `createHost` does, and gives the settings that take effect as YAML, with secrets hidden. */
export async function printConfig(config: object, options: ToolOptions = {}): Promise<ConfigText> {
  return (await import("./config/print.js")).printConfig(config, catalogWith(options.components ?? []), process.env);
}

/** A Beats config as YAML in the Collector form, with the same saved state and with its variables unexpanded. */
export async function migrateConfig(config: object, options: ToolOptions = {}): Promise<ConfigText> {
  return (await import("./config/migrate.js")).migrateConfig(
    config,
    catalogWith(options.components ?? []),
    process.env,
  );
}

/** Checks a config as `createHost` does, and tries each address of its exporters step by step. Sends no event. */
export async function testOutputs(config: object, options: ToolOptions & OutputTestOptions = {}): Promise<OutputTest> {
  const settings = await checkConfig(config, catalogWith(options.components ?? []), process.env);
  return (await import("./host/output-test.js")).runOutputTest(settings, options);
}

/** Every component with its options: those built in, your own, and those that a config loads under `components`. */
export async function listComponents(config: object = {}, options: ToolOptions = {}): Promise<ComponentSummary[]> {
  const { catalogOf, listComponents } = await import("./config/reference/component-list.js");
  const catalog = await catalogOf(config, catalogWith(options.components ?? []), process.env);
  return listComponents(catalog, (await import("./summaries.js")).builtInSummaries());
}

/** A JSON Schema for both forms of config, with the components that `listComponents` gives. */
export async function configSchema(config: object = {}, options: ToolOptions = {}): Promise<object> {
  const { catalogOf } = await import("./config/reference/component-list.js");
  const catalog = await catalogOf(config, catalogWith(options.components ?? []), process.env);
  return (await import("./config/reference/json-schema.js")).jsonSchemaOf(catalog);
}

/** Tells what each parser and processor does to sample lines. Touches no real state, and runs no exporter. */
export async function tryLines(
  config: object,
  sample: Uint8Array,
  options: ToolOptions & TrialOptions,
): Promise<Trial> {
  const settings = await checkConfig(config, catalogWith(options.components ?? []), process.env, {
    sendsNothing: true,
  });
  return (await import("./host/trial/trial.js")).runTrial(settings, sample, options);
}
