import { stat } from "node:fs/promises";
import { isAbsolute } from "node:path";
import { z } from "zod";
import { describeError } from "../component/errors.js";
import { positiveDuration } from "../component/options.js";
import type { Paths } from "../component/paths.js";
import { sleep } from "../component/sleep.js";
import type { Feed, FeedContext, OfferedInput } from "./feed.js";
import type { InputReader, ListedInput } from "./inputs.js";
import { laterScope, problemsOf } from "./later.js";
import { type Repeat, readYamlFile, reportRepeats } from "./load.js";
import { isNull } from "./node.js";
import { formatProblem } from "./problems.js";
import { read } from "./read.js";
import { type Scope, Section } from "./section.js";
import { YamlError } from "./yaml.js";

/** A file that changed this recently may be half written. */
const SETTLE_MS = 200;

/** Turns the items of a file into inputs: one each, or one for each fileset of a module. */
export type Expander = (items: readonly Section[]) => Promise<ListedInput[]>;

/**
 * The files that `filebeat.config.inputs` or `filebeat.config.modules` names. The Collector never sees them, so their
 * variables are Filebeat's in either form of config.
 */
export class ExternalFiles {
  /** Set by `reload.enabled`. */
  readonly periodMs: number | undefined;
  readonly #name: string;
  readonly #list: Section;
  readonly #find: () => Promise<string[]>;
  readonly #expand: Expander;
  /** By file: the version that was read last. */
  readonly #seen = new Map<string, string>();
  /** By owner: the last good inputs of each file that has changed since the config was read. */
  readonly #latest = new Map<string, readonly OfferedInput[]>();
  /** The owners that have inputs in the config. */
  readonly #listed = new Set<string>();

  private constructor(name: string, list: Section, find: () => Promise<string[]>, expand: Expander, periodMs?: number) {
    this.periodMs = periodMs;
    this.#name = name;
    this.#list = list;
    this.#find = find;
    this.#expand = expand;
  }

  /** `list` is the list that the files extend. */
  static of(settings: Section | undefined, list: Section, paths: Paths, expand: Expander): ExternalFiles | undefined {
    if (settings === undefined) return undefined;
    const reload = z.strictObject({ enabled: z.boolean().default(false), period: positiveDuration().prefault("10s") });
    const schema = z.strictObject({
      enabled: z.boolean().default(true),
      path: z.string().min(1).optional(),
      reload: reload.prefault({}),
    });
    const options = read(settings.within({ ...settings.scope, effective: undefined }), schema);
    if (!options?.enabled) return undefined;
    const { path } = options;
    if (path === undefined) {
      settings.warn("has no path, so no file is read");
      return undefined;
    }
    const periodMs = options.reload.enabled ? options.reload.period : undefined;
    return new ExternalFiles(settings.name, list, () => matchingFiles(path, paths.config), expand, periodMs);
  }

  /** The inputs in the files as they are now. */
  async read(): Promise<ListedInput[]> {
    const inputs: ListedInput[] = [];
    let first = this.#list.items().length;
    for (const file of await this.#find()) {
      this.#seen.set(file, (await versionOf(file))?.tag ?? "");
      const items = await this.#itemsOf(file, this.#list.scope, first);
      const owner = this.periodMs === undefined ? undefined : this.#ownerOf(file);
      if (owner !== undefined) this.#listed.add(owner);
      first += items.length;
      for (const input of await this.#expand(items)) inputs.push({ ...input, owner });
    }
    return inputs;
  }

  feed(receiverId: string, reader: InputReader): Feed {
    return {
      id: `${receiverId}/${this.#name.split(".").slice(-2).join(".")}`,
      outdated: (owner) => this.#latest.has(owner),
      run: async (context) => {
        // A receiver that is started again goes on with what it had.
        context.offer(this.#latest, "stop");
        while (!context.once && !context.signal.aborted) {
          await this.#look(reader, context).catch((error: unknown) => {
            context.logger.error(`cannot look for changed files: ${describeError(error)}`);
          });
          await sleep(this.periodMs ?? Number.POSITIVE_INFINITY, context.signal);
        }
      },
    };
  }

  /** The changes take effect together, since an input may have moved from one file to another. */
  async #look(reader: InputReader, context: FeedContext): Promise<void> {
    const files = new Set(await this.#find());
    const changes = new Map<string, readonly OfferedInput[]>();
    const versions = await Promise.all([...files].map(async (file) => ({ file, version: await versionOf(file) })));
    const changed = versions.filter(({ file, version }) => version && version.tag !== this.#seen.get(file));
    if (changed.some(({ version }) => Math.abs(Date.now() - (version?.changedMs ?? 0)) < SETTLE_MS))
      await sleep(SETTLE_MS, context.signal);
    for (const { file, version } of changed) {
      if (version === undefined || (await versionOf(file))?.tag !== version.tag) continue;
      this.#seen.set(file, version.tag);
      const inputs = await this.#reread(file, reader, context);
      if (inputs !== undefined) changes.set(this.#ownerOf(file), inputs);
    }
    for (const file of this.#seen.keys()) {
      if (files.has(file)) continue;
      this.#seen.delete(file);
      context.logger.info("the file is gone, so its inputs stop", { file });
      changes.set(this.#ownerOf(file), []);
    }
    for (const [owner, inputs] of changes) {
      if (inputs.length > 0 || this.#listed.has(owner)) this.#latest.set(owner, inputs);
      else this.#latest.delete(owner);
    }
    context.offer(changes, "stop");
  }

  /** Nothing if the file has errors, which are reported. */
  async #reread(
    file: string,
    reader: InputReader,
    { logger, count }: FeedContext,
  ): Promise<OfferedInput[] | undefined> {
    const scope = laterScope({ ...this.#list.scope, keystores: this.#list.scope.keystores.reopened() });
    const inputs = await this.#itemsOf(file, scope, 0)
      .then(async (items) => reader.readLater(await this.#expand(items)))
      .catch((error: unknown) => {
        if (scope.problems.errors === 0)
          scope.problems.add({ file, severity: "error", setting: this.#name, message: describeError(error) });
        return [];
      });
    for (const problem of problemsOf(scope))
      logger[problem.severity === "error" ? "error" : "warn"](formatProblem(problem));
    if (scope.problems.errors > 0) {
      count("config_files_refused");
      logger.error("the file has errors, so its inputs stay as they were", { file });
      return undefined;
    }
    logger.info("read a changed file", { file, inputs: inputs.length });
    return inputs;
  }

  #ownerOf(file: string): string {
    return `${this.#name}:${file}`;
  }

  async #itemsOf(file: string, outer: Scope, first: number): Promise<Section[]> {
    const scope = { ...outer, dialect: "beats" as const };
    try {
      const repeats: Repeat[] = [];
      const root = await readYamlFile(file, repeats);
      reportRepeats(repeats, scope.problems, "warning");
      if (root === undefined || isNull(root)) return [];
      if (root.kind !== "list") throw new YamlError(root.place, "expected a list: start each item with a dash");
      return root.items.map((node, index) => {
        const position = { name: `${this.#name}.${index}`, path: [...this.#list.path, first + index] };
        return new Section(node, node.place, scope, position);
      });
    } catch (error) {
      const place = error instanceof YamlError ? error.place : { file };
      scope.problems.add({ ...place, severity: "error", setting: this.#name, message: describeError(error) });
      return [];
    }
  }
}

async function versionOf(file: string): Promise<{ tag: string; changedMs: number } | undefined> {
  const found = await stat(file).catch(() => undefined);
  return found && { tag: `${found.ino}:${found.size}:${found.mtimeMs}:${found.ctimeMs}`, changedMs: found.ctimeMs };
}

/** As in Filebeat, only `*`, `?` and `[…]` are special. */
async function matchingFiles(pattern: string, directory: string): Promise<string[]> {
  const { glob } = await import("tinyglobby");
  const slashed = process.platform === "win32" ? pattern.replaceAll("\\", "/") : pattern;
  const start = isAbsolute(slashed) ? slashed.lastIndexOf("/", `${slashed}*`.search(/[*?[]/)) + 1 : 0;
  const cwd = start === 0 ? directory : slashed.slice(0, start);
  const escaped = slashed.slice(start).replace(/[(){}!+@|]/g, "\\$&");
  return (await glob(escaped, { cwd, absolute: true, dot: true, expandDirectories: false })).sort();
}
