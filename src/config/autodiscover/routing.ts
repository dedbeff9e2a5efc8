import { z } from "zod";
import type { LogEvent } from "../../component/event.js";
import { defineProcessor, type EventProcessor } from "../../component/processor.js";
import { type Fields, share } from "../../component/value.js";
import type { SourceSettings, Step } from "../settings.js";

/** The part of an input that hints have written. */
export interface Hinted {
  /** How many of its first processors. */
  readonly processors: number;
  /** A parser that lets a line's own keys win, `@metadata` among them. */
  readonly overwrites: boolean;
}

const inline = defineProcessor({ type: "autodiscover", schema: z.custom<EventProcessor>(), create: (made) => made });

/** The input's processors, such that no hint can change `@metadata`, which chooses a document's index and id. */
export function withRoutingKept({ inputProcessors, decoration }: SourceSettings, hinted: Hinted | undefined): Step[] {
  if (hinted === undefined || (hinted.processors === 0 && !hinted.overwrites)) return [...inputProcessors];
  const saved = new WeakMap<LogEvent, Fields>();
  const save = (event: LogEvent): void => {
    if (event.metadata === undefined) return;
    // The host has set these two after the parsers ran, if the config has them.
    const { pipeline, raw_index } = event.metadata;
    const own = { ...(decoration.pipeline !== undefined && { pipeline }), ...(decoration.index && { raw_index }) };
    const kept = hinted.overwrites ? own : event.metadata;
    if (Object.keys(kept).length > 0) saved.set(event, share(kept));
  };
  const restore = (event: LogEvent): void => {
    event.metadata = saved.get(event);
  };
  const own = inputProcessors.slice(0, hinted.processors);
  return [stepOf(save), ...own, stepOf(restore), ...inputProcessors.slice(own.length)];
}

function stepOf(change: (event: LogEvent) => void): Step {
  const options: EventProcessor = {
    process(event) {
      change(event);
      return event;
    },
  };
  return { id: inline.type, definition: inline, options };
}
