import { z } from "zod";
import type { LogEvent } from "../../component/event.js";
import { defineProcessor, type EventProcessor } from "../../component/processor.js";
import { type Fields, share } from "../../component/value.js";
import type { Section } from "../section.js";
import type { SourceSettings, Step } from "../settings.js";
import { identityKeeper } from "./identity.js";
import { textIn } from "./render.js";

/** The part of an input that hints have written. */
export interface Hinted {
  /** How many of its first processors. */
  readonly processors: number;
  /** A parser that lets a line's own keys win, `@metadata` among them. */
  readonly overwrites: boolean;
  /** A parser or `fields`, which can add any key. */
  readonly adds: boolean;
  /** Its `fields` name those of a container, so the input's are not the operator's alone. */
  readonly namesIdentity: boolean;
}

export function hintedIn(hints: Section): Hinted {
  const fields = hints.find("fields");
  return {
    processors: hints.find("processors")?.items().length ?? 0,
    overwrites: /overwrite_keys|keys_under_root/.test(textIn(hints.source)),
    adds: ["json", "parsers", "fields"].some((key) => hints.find(key) !== undefined),
    namesIdentity: fields !== undefined && /kubernetes|orchestrator|container/.test(textIn(fields.source)),
  };
}

const inline = defineProcessor({ type: "autodiscover", schema: z.custom<EventProcessor>(), create: (made) => made });

/**
 * The input's processors, such that no hint can change `@metadata`, which chooses a document's index and id, or the
 * fields that say whose event it is.
 */
export function withRoutingKept(
  { inputProcessors, decoration }: SourceSettings,
  hinted: Hinted | undefined,
  discovered: { readonly fields: Fields },
): Step[] {
  if (hinted === undefined || (hinted.processors === 0 && !hinted.adds)) return [...inputProcessors];
  const keepIdentity = identityKeeper(discovered, hinted.namesIdentity ? {} : decoration.fields);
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
    keepIdentity(event);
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
