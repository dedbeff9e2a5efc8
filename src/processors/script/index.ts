import { z } from "zod";
import { describeError, PathsNotSetError } from "../../component/errors.js";
import type { LogEvent } from "../../component/event.js";
import { constantFields, duration } from "../../component/options.js";
import { type BatchProcessor, defineProcessor, type EventProcessor } from "../../component/processor.js";
import { scriptModules } from "./modules.js";
import { Realm } from "./realm.js";
import { Runner } from "./runner.js";
import { compile, compileFiles } from "./sources.js";

const INLINE = "inline.js";
const MIN_LOAD_MS = 1000;
const MAX_TIMEOUT_MS = 3_600_000;

export const script = defineProcessor({
  type: "script",
  schema: z
    .strictObject({
      lang: z
        .string()
        .regex(/^(?:javascript|js)$/i, "must be javascript")
        .default("javascript")
        .describe("Only `javascript`."),
      source: z.string().min(1).optional().describe("The script itself."),
      file: z.string().min(1).optional().describe("A file or glob, relative to the receiver's `path.config`."),
      files: z.array(z.string().min(1)).min(1).optional().describe("Several, loaded in order into one scope."),
      params: constantFields().optional().describe("Given to the script's `register(params)`."),
      timeout: duration()
        .refine((ms) => ms <= MAX_TIMEOUT_MS, "must be at most 1h; 0 is no limit")
        .prefault("1s")
        .describe("How long `process` may take for one event. 0 is no limit."),
      tag_on_exception: z.string().default("_js_exception").describe("The tag for an event on which the script fails."),
      tag: z.string().optional().describe("A name for the script in logs and error messages."),
      id: z.string().optional().describe("The older name of `tag`."),
      max_cached_sessions: z.int().optional().describe("Has no effect, and gives a warning: a script has one scope."),
    })
    .refine(
      ({ source, file, files }) => [source, file, files].filter((given) => given !== undefined).length === 1,
      "needs exactly one of source, file and files",
    ),
  check({ source, file, files, max_cached_sessions }, report) {
    for (const one of [file ?? [], files ?? []].flat()) report.reads?.(one);
    if (max_cached_sessions !== undefined) report.warn(["max_cached_sessions"], "is ignored: a script has one scope");
    try {
      if (source !== undefined) compile(source, INLINE);
    } catch (error) {
      report.error(["source"], describeError(error));
    }
  },
  create(options, { logger }): BatchProcessor & EventProcessor {
    const { source, file, files, params, timeout } = options;
    const tag = options.tag ?? options.id;
    let runner: Runner | undefined;
    const ready = (): Runner => {
      if (runner === undefined) throw new PathsNotSetError("script");
      return runner;
    };
    return {
      async setPaths(paths) {
        const scripts =
          source === undefined
            ? await compileFiles(files ?? [file as string], paths.config)
            : [compile(source, INLINE)];
        const realm = new Realm(scriptModules(logger, tag));
        runner = new Runner(realm, realm.load(scripts, params, timeout && Math.max(timeout, MIN_LOAD_MS)), {
          timeoutMs: timeout,
          exceptionTag: options.tag_on_exception,
          name: tag === undefined ? "the script" : `the script "${tag}"`,
        });
      },
      processBatch: async (events, reportError) => ready().runAll(events, reportError),
      // For a caller with single events. A pipeline takes the batch, which shares the cost of the time limit.
      process(event) {
        const results: (LogEvent | null)[] = [];
        while (results.length === 0) for (const [, error] of ready().runSlice([event], results)) throw error;
        return results[0] ?? null;
      },
      close: () => runner?.close(),
    };
  },
});
