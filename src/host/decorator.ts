import { LogEvent } from "../component/event.js";
import { FieldPath } from "../component/field-path.js";
import type { Timestamp } from "../component/timestamp.js";
import { type Fields, isEmpty, isShared, mergeFields, share, type Value } from "../component/value.js";
import type { Decoration } from "../config/settings.js";
import type { Slots } from "./chain.js";

/** Who is shipping: the same for all events of one receiver. */
export interface Identity {
  readonly agent: Fields;
  readonly host: Fields;
  readonly ecs: Fields;
}

/** Adds to the events of one input what Filebeat adds, in its order. Every added value is shared. */
export class Decorator {
  readonly #decoration: Decoration;
  readonly #identity: Identity;
  readonly #input: Fields | undefined;
  readonly #fields: Fields | undefined;
  readonly #tags: Value[] | undefined;
  readonly #pipelinePath = new FieldPath("@metadata.pipeline");
  readonly #indexPath = new FieldPath("@metadata.raw_index");
  #indexed: { time: Timestamp; name: string | undefined } | undefined;

  constructor(type: string | undefined, decoration: Decoration, identity: Identity) {
    this.#decoration = decoration;
    this.#identity = identity;
    this.#input = type === undefined ? undefined : share({ type });
    this.#fields = isEmpty(decoration.fields) ? undefined : decoration.fields;
    this.#tags = decoration.tags.length === 0 ? undefined : share([...decoration.tags]);
  }

  /** Whether the config asks for nothing to be added to an OpenTelemetry record. */
  get leavesRecordsAlone(): boolean {
    const { pipeline, index } = this.#decoration;
    return (this.#tags ?? this.#fields ?? pipeline ?? index) === undefined;
  }

  /** What comes before the input's processors. Empty events are dropped. */
  before(slots: Slots): void {
    const { keepNull, pipeline, index } = this.#decoration;
    const input = this.#input;
    for (let position = 0; position < slots.length; position++) {
      const event = slots[position] as LogEvent | null;
      if (event === null) continue;
      const { fields } = event;
      // An OpenTelemetry record is to leave as it came, so it gets only what the config asks for.
      if (event.otlp === undefined) {
        if (keepNull ? isEmpty(fields) : removeNulls(fields) === 0) {
          slots[position] = null;
          continue;
        }
        if (input !== undefined) {
          if (fields.input === undefined) fields.input = input;
          else mergeFields(fields, { input }, true);
        }
      }
      if (pipeline !== undefined) event.put(this.#pipelinePath, pipeline);
      if (this.#tags !== undefined)
        fields.tags = fields.tags === undefined ? this.#tags : [fields.tags, this.#tags].flat();
      if (this.#fields !== undefined) mergeFields(fields, this.#fields, true);
      if (index !== undefined) this.#setIndex(event);
    }
  }

  /** What comes after them, and never replaces a value of the event. */
  after(slots: Slots): void {
    const { agent, ecs, host } = this.#identity;
    const { addHostName } = this.#decoration;
    for (let position = 0; position < slots.length; position++) {
      const event = slots[position] as LogEvent | null;
      if (event === null || (event.otlp !== undefined && !event.otlp.placementOnly)) continue;
      const { fields } = event;
      if (fields.agent === undefined) fields.agent = agent;
      else mergeFields(fields, { agent }, false);
      if (fields.ecs === undefined) fields.ecs = ecs;
      else mergeFields(fields, { ecs }, false);
      if (!addHostName) continue;
      if (fields.host === undefined) fields.host = host;
      else mergeFields(fields, { host }, false);
    }
  }

  #setIndex(event: LogEvent): void {
    const time = event.timestamp;
    if (this.#indexed?.time.seconds !== time.seconds) {
      this.#indexed = {
        time,
        name: this.#decoration.index?.format(new LogEvent({ agent: this.#identity.agent }, time)),
      };
    }
    if (this.#indexed.name !== undefined) event.put(this.#indexPath, this.#indexed.name);
  }
}

/** Returns how many keys are left. Asking whether an object is shared costs more than walking it, so that comes last. */
function removeNulls(fields: Fields): number {
  let left = 0;
  for (const key in fields) {
    const value = fields[key];
    if (value === null) {
      if (!isShared(fields)) fields[key] = undefined;
    } else if (value !== undefined) {
      left++;
      if (typeof value === "object") removeNullsBelow(value);
    }
  }
  return left;
}

function removeNullsBelow(value: object): void {
  if (Array.isArray(value)) {
    for (const item of value) if (typeof item === "object" && item !== null) removeNullsBelow(item);
  } else if (!ArrayBuffer.isView(value)) {
    removeNulls(value as Fields);
  }
}
