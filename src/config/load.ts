import { open } from "node:fs/promises";
import { describeError, errorCode } from "../component/errors.js";
import type { LogLevel } from "../component/logger.js";
import { decodeTextFile } from "../component/text-file.js";
import { type Entry, type MapNode, type Node, nodeFromPlain } from "./node.js";
import { type Place, Problems } from "./problems.js";
import type { ExporterSettings, HostSettings, RateLimit, ReceiverSettings } from "./settings.js";
import { parseYaml, typedScalar, YamlError } from "./yaml.js";

export const MAX_FILE_BYTES = 8 * 1024 * 1024;
/** Stands for the file in the place of an override. */
export const COMMAND_LINE = "command line";

export interface LoadOptions {
  /** `key=value` settings, applied in order after all files, as by `--set` and `-E`. */
  readonly overrides?: readonly string[];
  /** What every packetbeatreceiver reads instead of a device, as by `-I`. */
  readonly captureFile?: string;
  /** Laid over what the config says about Bulkhead's own logs, as by `-e` and `-d`. */
  readonly logs?: { readonly level?: LogLevel; readonly outputs?: readonly ("stderr" | "stdout")[] };
}

/** A key that stands twice in one map. How bad that is depends on the form of the config. */
export type Repeat = readonly [earlier: Entry, later: Entry];

/** The components of a checked config. Two have the same `digest` only if the same takes effect. */
export interface Effect {
  readonly receivers: ReadonlyMap<string, Digested<ReceiverSettings> & { readonly limits: readonly RateLimit[] }>;
  readonly exporters: ReadonlyMap<string, Digested<ExporterSettings>>;
  readonly common: Omit<HostSettings, "receivers" | "exporters">;
}

interface Digested<Settings> {
  readonly digest: string;
  readonly settings: Settings;
}

/** Limits how a config may differ from a more trusted one. A host checks both, and then calls `check`, which throws. */
export interface Guard {
  readonly trusted: LoadedConfig;
  check(trusted: Effect, next: Effect): void;
}

/** What `loadConfig` read, with the file and line of every setting. It has no other use than `createHost`. */
export class LoadedConfig {
  readonly root: MapNode;
  readonly repeats: readonly Repeat[];
  readonly logs: LoadOptions["logs"];
  readonly guard: Guard | undefined;

  constructor(root: MapNode, repeats: LoadedConfig["repeats"], logs?: LoadOptions["logs"], guard?: Guard) {
    this.root = root;
    this.repeats = repeats;
    this.logs = logs;
    this.guard = guard;
  }

  static from(config: object): LoadedConfig {
    if (config instanceof LoadedConfig) return config;
    const root = nodeFromPlain(config);
    if (root.kind !== "map") throw new TypeError("a config is a plain object, or the awaited result of loadConfig");
    return new LoadedConfig(root, []);
  }
}

/**
 * Reads one or more YAML files; later ones are laid over earlier ones. Throws a `ConfigError` for unreadable files
 * and bad YAML. Settings are checked by `createHost`, which knows the components.
 */
export async function loadConfig(files: string | readonly string[], options: LoadOptions = {}): Promise<LoadedConfig> {
  const problems = new Problems();
  const repeats: Repeat[] = [];
  const names = typeof files === "string" ? [files] : files;
  let entries: Entry[] = [];
  const add = async (fallback: Place, read: () => Promise<readonly Entry[]>): Promise<void> => {
    try {
      entries = entries.concat(await read());
    } catch (error) {
      const place = error instanceof YamlError ? error.place : fallback;
      problems.add({ ...place, severity: "error", setting: "", message: describeError(error) });
    }
  };
  for (const file of names) await add({ file }, () => readEntries(file, repeats));
  for (const override of [...(options.overrides ?? []), ...captureOverrides(entries, options.captureFile)]) {
    const place = { file: COMMAND_LINE };
    await add(place, async () => [overrideEntry(override, place)]);
  }
  problems.conclude();
  return new LoadedConfig({ kind: "map", place: { file: names[0] }, entries }, repeats, options.logs);
}

export async function readYamlFile(file: string, repeats: Repeat[]): Promise<Node | undefined> {
  const text = decodeTextFile(await readLimited(file)).replace(/\r\n?/g, "\n");
  return parseYaml(text, { place: (line) => ({ file, line }), repeated: (...pair) => repeats.push(pair) });
}

export function reportRepeats(repeats: readonly Repeat[], problems: Problems, severity: "error" | "warning"): void {
  for (const [earlier, { key, place }] of repeats) {
    const message = `"${key}" is also set on line ${earlier.place.line}${severity === "error" ? "" : ", which is ignored"}`;
    problems.add({ ...place, severity, setting: "", message });
  }
}

async function readEntries(file: string, repeats: Repeat[]): Promise<readonly Entry[]> {
  const root = await readYamlFile(file, repeats);
  if (root === undefined) return [];
  if (root.kind !== "map") throw new YamlError(root.place, "a config must be a map of `key: value` settings");
  return root.entries;
}

/** Reads by chunks, since the file may be a pipe whose size is unknown. */
async function readLimited(file: string): Promise<Buffer> {
  const handle = await open(file).catch((error: unknown) => {
    throw errorCode(error) === "ENOENT" ? new Error("the config file does not exist") : error;
  });
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of handle.createReadStream() as AsyncIterable<Buffer>) {
    size += part.length;
    if (size > MAX_FILE_BYTES) throw new Error(`a config file may have at most ${MAX_FILE_BYTES / 2 ** 20} MiB`);
    parts.push(part);
  }
  return Buffer.concat(parts);
}

function captureOverrides(entries: readonly Entry[], file: string | undefined): string[] {
  if (file === undefined) return [];
  const keys = entries.flatMap(({ key, value }) =>
    key === "receivers" && value.kind === "map" ? value.entries.map((entry) => `${key}.${entry.key}`) : key,
  );
  const receivers = new Set(keys.flatMap((key) => /^receivers\.packetbeatreceiver(?:\/.*|\b)/.exec(key)?.[0] ?? []));
  const prefixes = receivers.size === 0 ? [""] : [...receivers].map((name) => `${name}.`);
  return prefixes.map((prefix) => `${prefix}packetbeat.file=${JSON.stringify(file.replaceAll("$", "$$$$"))}`);
}

function overrideEntry(override: string, place: Place): Entry {
  const equals = override.indexOf("=");
  if (equals <= 0) throw new Error("an override is written key=value, such as path.data=/var/lib/bulkhead");
  const key = override.slice(0, equals).trim().replaceAll("::", ".");
  const text = override.slice(equals + 1);
  let value: Node | undefined;
  try {
    if (/^[[{"']/.test(text)) value = parseYaml(text, { place: () => place, replaces: true });
  } catch (error) {
    throw new Error(`the value of ${key} is ${describeError(error)}`);
  }
  return { key, place, value: value ?? { kind: "scalar", place, text, value: typedScalar(text), untyped: true } };
}
