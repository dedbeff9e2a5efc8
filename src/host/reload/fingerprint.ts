import { createHash } from "node:crypto";
import { readFile, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { isComponent } from "../../component/catalog.js";
import { errorCode } from "../../component/errors.js";
import { FormatString } from "../../component/format-string.js";
import { Timestamp } from "../../component/timestamp.js";
import type { Origins } from "../../config/origins.js";
import type { ExporterSettings, LogSettings, RateLimit, ReceiverSettings } from "../../config/settings.js";

/** A larger file is known by its size and times. */
const LARGEST_READ_BYTES = 8 * 1024 * 1024;

export interface Fingerprint {
  /** Equal only if the settings, and the files that they name, are the same. */
  readonly digest: string;
  /** The shared rate limits among the settings, in an order that equal digests have in common. */
  readonly limits: readonly RateLimit[];
}

/** Numbers what cannot be looked into, such as a program's callback, so that it equals only itself. */
export class Identities {
  readonly #numbers = new WeakMap<object, number>();
  #next = 0;

  of(value: object): number {
    const number = this.#numbers.get(value) ?? this.#next++;
    this.#numbers.set(value, number);
    return number;
  }
}

/** Takes the fingerprints of one checked config, before any component has had a chance to alter its options. */
export class Fingerprinter {
  readonly #origins: Origins;
  readonly #identities: Identities;
  readonly #contents = new Map<string, Promise<string>>();

  constructor(origins: Origins, identities: Identities) {
    this.#origins = origins;
    this.#identities = identities;
  }

  ofExporter(exporter: ExporterSettings): Promise<Fingerprint> {
    // What `storage` means is in the pipeline's `disk`.
    return this.#of({ ...exporter, storage: undefined }, ".");
  }

  /** Covers which exporters it uses, and not their settings. */
  ofReceiver(receiver: ReceiverSettings, { level, fields }: LogSettings): Promise<Fingerprint> {
    const { thread, inputs, pipelines, paths } = receiver;
    const telling = {
      ...receiver,
      // A thread has its own copy of these two.
      thread: thread && { ...thread, written: undefined, level, fields },
      inputs: inputs.filter(({ offer }) => offer === undefined),
      pipelines: pipelines.map((pipeline) => ({ ...pipeline, exporters: pipeline.exporters.map(({ id }) => id) })),
    };
    return this.#of(telling, paths.config);
  }

  async #of(settings: object, configDirectory: string): Promise<Fingerprint> {
    const hash = createHash("sha256");
    const limits = new Map<RateLimit, number>();
    const files = new Set<string>();
    const above: object[] = [];
    const write = (kind: string, text: unknown = ""): void => void hash.update(JSON.stringify([kind, String(text)]));
    /** Within `compiled` options, whatever is opaque is already covered by what was written. */
    const visit = (value: unknown, compiled: boolean): void => {
      if (!isObject(value)) write(typeof value, value);
      else if (above.includes(value)) write("cycle", above.indexOf(value));
      else if (isComponent(value)) write("identity", this.#identities.of(madeFrom(value)));
      else enter(value, compiled);
    };
    const enter = (value: object, compiled: boolean): void => {
      above.push(value);
      const origin = compiled ? undefined : this.#origins.of(value);
      if (origin !== undefined) {
        for (const file of origin.files) files.add(file);
        // A schema may hand back the very object that it was given.
        if (origin.written !== value) visit(origin.written, false);
      }
      if (isSharedLimit(value)) write("limit", limits.set(value, limits.get(value) ?? limits.size).get(value));
      const inside = compiled || (origin !== undefined && origin.written !== value);
      const parts = partsOf(value);
      if (parts === undefined) write("identity", inside ? "" : this.#identities.of(value));
      else write(Object.prototype.toString.call(value), parts.length);
      for (const part of parts ?? []) visit(part, inside);
      above.pop();
    };
    visit(settings, false);
    for (const file of files) {
      // A relative name starts from the working directory for some components, and from `path.config` for others.
      for (const base of new Set([resolve(), resolve(configDirectory)])) {
        for (const path of await matches(file, base)) write(path, await this.#contentOf(path));
      }
    }
    return { digest: hash.digest("hex"), limits: [...limits.keys()] };
  }

  #contentOf(path: string): Promise<string> {
    const content = this.#contents.get(path) ?? digestOfFile(path);
    this.#contents.set(path, content);
    return content;
  }
}

function isObject(value: unknown): value is object {
  return Object(value) === value;
}

function madeFrom(definition: object): object {
  return "analyzer" in definition && isObject(definition.analyzer) ? definition.analyzer : definition;
}

function isSharedLimit(value: object): value is RateLimit {
  return "kind" in value && value.kind === "ratelimit" && "shared" in value && value.shared === true;
}

/** All that a value consists of, or nothing if it may hold more than shows. */
function partsOf(value: object): readonly unknown[] | undefined {
  const prototype: unknown = Object.getPrototypeOf(value);
  if (Array.isArray(value)) return value;
  if (prototype === Object.prototype || prototype === null) return Object.entries(value).flat();
  if (prototype === Map.prototype || prototype === Set.prototype) return [...(value as Iterable<unknown>)];
  if (value instanceof FormatString) return [value.text];
  if (value instanceof RegExp || value instanceof URL || value instanceof Timestamp) return [String(value)];
  if (value instanceof Date) return [value.getTime()];
  if (value instanceof Uint8Array) return [Buffer.from(value).toString("base64")];
  return undefined;
}

async function matches(pattern: string, cwd: string): Promise<string[]> {
  if (!/[*?[]/.test(pattern)) return [resolve(cwd, pattern)];
  const { glob } = await import("tinyglobby");
  const found = await glob(pattern, { cwd, absolute: true, expandDirectories: false }).catch(() => []);
  return [resolve(cwd, pattern), ...found.sort()];
}

async function digestOfFile(path: string): Promise<string> {
  try {
    const found = await stat(path);
    if (!found.isFile()) return "no plain file";
    if (found.size > LARGEST_READ_BYTES) return `${found.ino}:${found.size}:${found.mtimeMs}:${found.ctimeMs}`;
    return createHash("sha256")
      .update(await readFile(path))
      .digest("hex");
  } catch (error) {
    return errorCode(error) ?? "unreadable";
  }
}
