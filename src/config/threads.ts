import { z } from "zod";
import type { Catalog, ComponentDefinition } from "../component/catalog.js";
import { positiveDuration, positiveSize } from "../component/options.js";
import type { Problems } from "./problems.js";
import { read } from "./read.js";
import type { Section } from "./section.js";
import type { ReceiverSettings, SourceSettings, Step, ThreadSettings } from "./settings.js";

export function threadOptions() {
  return z.strictObject({
    thread: z.boolean().default(false).describe("Runs the receiver, its processors and its queues in a worker thread."),
    memory_limit: positiveSize()
      .refine((bytes) => bytes >= 32 * 1024 * 1024, "must be at least 32MiB")
      .prefault("512MiB")
      .describe("The thread is restarted when its heap and buffers together exceed this."),
    hang_timeout: positiveDuration()
      .prefault("30s")
      .describe("The thread is restarted when it is this long unresponsive."),
  });
}

export function readThread(section: Section): ThreadSettings | undefined {
  const options = read(section, threadOptions());
  if (options === undefined) return undefined;
  if (!options.thread) {
    for (const key of ["memory_limit", "hang_timeout"]) section.find(key)?.error("applies only with thread: true");
    return undefined;
  }
  const { place, name: setting } = section.find("thread") ?? section;
  return { memoryBytes: options.memory_limit, hangMs: options.hang_timeout, written: { ...place, setting } };
}

/** A thread loads its components itself, so it can have none that exists only as an object in the main thread. */
export function checkThreads(receivers: readonly ReceiverSettings[], catalog: Catalog, problems: Problems): void {
  for (const receiver of receivers) {
    if (receiver.thread === undefined) continue;
    const { written } = receiver.thread;
    const inPipelines = receiver.pipelines.flatMap(({ processors, exporters }) => [
      ...definitionsOf(processors),
      ...exporters.map(({ definition }) => definition),
    ]);
    const sources = [receiver, ...receiver.feeds.flatMap((feed) => feed.examples?.() ?? [])];
    const inSources = sources.flatMap(sourceDefinitions);
    for (const definition of [...inSources, ...definitionsOf(receiver.processors), ...inPipelines]) {
      const what = `the ${definition.kind} "${definition.type}"`;
      let message: string | undefined;
      if (catalog.own.includes(definition))
        message = `${what} was given as an object; give the path of its module instead`;
      else if (definition.kind === "receiver" && definition.mainThreadOnly) message = `${what} cannot run in a thread`;
      if (message !== undefined) problems.add({ ...written, severity: "error", message });
    }
  }
}

function sourceDefinitions({ definition, inputProcessors, inputs }: SourceSettings): ComponentDefinition[] {
  return [definition.analyzer ?? definition, ...definitionsOf(inputProcessors), ...inputs.flatMap(sourceDefinitions)];
}

function definitionsOf(steps: readonly Step[]): ComponentDefinition[] {
  return steps.flatMap((step) =>
    "condition" in step ? definitionsOf([...step.ifTrue, ...step.ifFalse]) : step.definition,
  );
}
