import { join } from "node:path";
import type { Catalog } from "../component/catalog.js";
import { SIGNALS, type Signal } from "../component/payload.js";
import { isHealthCheck } from "./admin.js";
import { NOT_APPLICABLE } from "./beats-body.js";
import { readBatch, readFileStorage, readMemoryLimiter } from "./collector-queueing.js";
import { findDefinition, typeOf } from "./components.js";
import { Declared } from "./declared.js";
import { type CheckedExporter, readExporter } from "./exporters.js";
import { isDisabled } from "./inputs.js";
import { canonicalPath, defaultPaths, enterPaths, folderOf, readPaths, receiverDefaults } from "./paths.js";
import { readProcessor } from "./processors.js";
import { plainDisk } from "./queue.js";
import { readReceiver } from "./receivers.js";
import { emptySchedule, readSchedule } from "./scheduling.js";
import { componentIds, type Section } from "./section.js";
import type { DiskSettings, HostSettings, PipelineSettings, ReceiverSettings, Step } from "./settings.js";
import { suggest } from "./suggest.js";
import { readTelemetry } from "./telemetry.js";

export const TOP_LEVEL: readonly string[] = Object.freeze([
  ...["receivers", "processors", "exporters", "extensions", "connectors", "service"],
  ...["path", "shutdown_timeout", "scheduling", "components", "http", "upgrade", "opamp"],
]);

/** Extensions that only show or tune the Collector's own process. */
const IGNORED_EXTENSIONS: readonly string[] = Object.freeze(["healthcheckv2", "pprof", "zpages", "memory_ballast"]);

type Member = Omit<ReceiverSettings, "pipelines">;
/** A processor, or one of the two that only tune the queue. */
type Stage = { readonly step?: Step } & Partial<Pick<PipelineSettings, "tuning" | "memoryLimit">>;
type Storages = Declared<{ readonly directory: string | undefined }>;

/** Reads a config with `receivers`, `processors`, `exporters` and `service`. One that `mayIdle` needs no pipeline. */
export async function readCollectorForm(
  written: Section,
  catalog: Catalog,
  mayIdle = false,
): Promise<Pick<HostSettings, "receivers" | "exporters" | "logs">> {
  const hostPaths = readPaths(written.find("path"), defaultPaths());
  const root = written.within(enterPaths(written.scope, hostPaths));
  const top = known(root, TOP_LEVEL);
  const hostSchedule = readSchedule(top.get("scheduling"), emptySchedule());
  const storages: Storages = await Declared.read(top, "extensions", async (id, section) => {
    const type = typeOf(id, section);
    if (type === "file_storage") return readFileStorage(section, hostPaths);
    if (IGNORED_EXTENSIONS.includes(type)) section.warn(NOT_APPLICABLE);
    else if (!isHealthCheck(id))
      section.error("this extension is not supported; only file_storage and health_check are");
    return undefined;
  });
  for (const connector of top.get("connectors")?.children(componentIds).values() ?? []) {
    connector.error("connectors are not supported; list a receiver in several pipelines instead");
  }
  const receivers = await Declared.read(top, "receivers", async (id, section) => {
    if (id !== (root.scope.onlyReceiver ?? id)) return undefined;
    const definition = await findDefinition(catalog, "receiver", typeOf(id, section), section);
    if (definition === undefined || isDisabled(section)) return undefined;
    const place = { id, hostPaths, hostSchedule, defaultPaths: receiverDefaults(hostPaths, id) };
    return readReceiver(place, definition, section, catalog);
  });
  const processors = await Declared.read(top, "processors", (id, section) => readStage(id, section, catalog));
  const exporters = await Declared.read(top, "exporters", (id, section) => readExporter(id, section, catalog));

  const service = known(top.get("service"), ["pipelines", "telemetry", "extensions"]);
  storages.useAll(service.get("extensions"));
  const pipelines = service.get("pipelines")?.children(componentIds) ?? new Map<string, Section>();
  if (pipelines.size === 0 && (!mayIdle || top.has("receivers"))) {
    (top.get("service") ?? root).error("no pipeline: list receivers and exporters under service.pipelines.logs");
  }
  const joined = new Map<Member, PipelineSettings[]>();
  for (const [id, section] of pipelines) {
    const lists = readLists(section);
    const signal = SIGNALS.find((name) => name === typeOf(id, section));
    if (signal === undefined) section.error('a pipeline is named logs, traces or metrics, with an optional "/<name>"');
    const stages = processors.useAll(lists.get("processors"));
    const itsExporters = exporters.useAll(lists.get("exporters"));
    const pipeline = {
      id,
      signal: signal ?? "logs",
      processors: stages.flatMap(({ step }) => step ?? []),
      exporters: itsExporters,
      tuning: stages.findLast(({ tuning }) => tuning)?.tuning ?? {},
      memoryLimit: stages.findLast(({ memoryLimit }) => memoryLimit)?.memoryLimit,
    };
    const members = receivers.useAll(lists.get("receivers"));
    checkSignal(pipeline.signal, members, lists.get("receivers"));
    checkSignal(pipeline.signal, itsExporters, lists.get("exporters"));
    for (const exporter of itsExporters) {
      // They were wrong, or are not needed.
      if (exporter.options === undefined) continue;
      const lack = exporter.definition.lacks?.(exporter.options, pipeline.signal);
      if (lack !== undefined) lists.get("exporters")?.error(`${exporter.id} ${lack}`);
    }
    if (pipeline.signal !== "logs" && pipeline.processors.length > 0) {
      lists.get("processors")?.error(`${signal} are relayed unparsed, so only batch and memory_limiter can apply`);
    }
    for (const member of members) {
      const disk = storageOf(member, itsExporters, storages);
      joined.set(member, [...(joined.get(member) ?? []), { ...pipeline, disk }]);
    }
  }
  if (pipelines.size > 0) {
    for (const kind of [receivers, processors, exporters]) kind.warnOfUnused("is in no pipeline, so it does not run");
    storages.warnOfUnused("is used by nothing", (id) => id.startsWith("file_storage"));
    storages.warnOfUnused("is not listed under service.extensions, so it does not run", isHealthCheck);
  }
  if (joined.size === 0 && !mayIdle && root.scope.problems.errors === 0) root.error("every receiver is disabled");

  const running = [...joined].map(([member, itsPipelines]) => ({ ...member, pipelines: itsPipelines }));
  checkApart(running, receivers, "data directory", "path.data", ({ paths }) => paths.data);
  checkApart(running, receivers, "queue directory", "queue.disk.path", ({ queue }) => queue.disk?.directory);
  return {
    receivers: running,
    exporters: [...new Set(running.flatMap((member) => member.pipelines.flatMap((pipeline) => pipeline.exporters)))],
    logs: readTelemetry(service.get("telemetry"), hostPaths),
  };
}

async function readStage(id: string, section: Section, catalog: Catalog): Promise<Stage | undefined> {
  const type = typeOf(id, section);
  if (type === "batch" && !catalog.processor.has(type)) return readBatch(section);
  if (type === "memory_limiter" && !catalog.processor.has(type)) return readMemoryLimiter(section);
  const step = await readProcessor(id, type, section, catalog);
  return step && { step };
}

function checkSignal(signal: Signal, components: readonly (Member | CheckedExporter)[], list?: Section): void {
  for (const { id, definition } of components) {
    if (!(definition.signals ?? ["logs"]).includes(signal)) list?.error(`${id} does not carry ${signal}`);
  }
}

function readLists(pipeline: Section): Map<string, Section> {
  const lists = known(pipeline, ["receivers", "processors", "exporters"]);
  for (const key of ["receivers", "exporters"]) {
    const list = lists.get(key);
    if (!list?.items().length) (list ?? pipeline).error(`a pipeline needs at least one of its ${key}`);
  }
  return lists;
}

/** The settings below `section`, with those that are not among `keys` reported. */
function known(section: Section | undefined, keys: readonly string[]): Map<string, Section> {
  const children = section?.children() ?? new Map<string, Section>();
  for (const [key, child] of children) if (!keys.includes(key)) child.unknown(suggest(key, keys));
  return children;
}

/** The disk queue that a pipeline's exporters ask for. A receiver's own `queue.disk` comes first. */
function storageOf(member: Member, exporters: CheckedExporter[], storages: Storages): DiskSettings | undefined {
  let disk: DiskSettings | undefined;
  for (const { storage } of exporters) {
    const extension = storage && storages.use(storage.id, storage.section);
    const type = storage?.id.split("/", 1)[0] ?? "";
    if (IGNORED_EXTENSIONS.includes(type) || isHealthCheck(type)) storage?.section.error("is no file_storage");
    if (storage === undefined || extension === undefined) continue;
    const directory = extension.directory
      ? join(extension.directory, folderOf(member.id))
      : join(member.paths.data, "diskqueue");
    if (member.queue.disk !== undefined) storage.section.warn(`${member.id} keeps to its own queue.disk`);
    else if (disk === undefined) disk = plainDisk(directory, storage.maxBytes);
    else if (disk.directory === directory) disk = plainDisk(directory, Math.max(disk.maxBytes, storage.maxBytes));
    else storage.section.error("the exporters of one pipeline share a queue, so they need the same storage");
  }
  return disk;
}

function checkApart(
  members: readonly Member[],
  declared: Declared<Member>,
  what: string,
  option: string,
  directoryOf: (member: Member) => string | undefined,
): void {
  const owners = new Map<string, string>();
  for (const member of members) {
    const written = directoryOf(member);
    if (written === undefined) continue;
    const directory = canonicalPath(written);
    const owner = owners.get(directory);
    if (owner === undefined) owners.set(directory, member.id);
    else {
      const message = `${owner} and ${member.id} have the same ${what}, ${directory}; give each its own ${option}`;
      declared.sectionOf(member.id)?.error(message);
    }
  }
}
