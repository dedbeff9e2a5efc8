import { describeError } from "../../component/errors.js";
import type { LogEvent } from "../../component/event.js";
import { stringifyJson } from "../../component/json-writer.js";
import type { Payload } from "../../component/payload.js";
import { type Fields, roughSize } from "../../component/value.js";

/** A tap that is not polled for this long closes by itself. */
const LEASE_MS = 5000;
/** What one tap holds between two polls, apart from one sample. */
const MAX_HELD_CHARACTERS = 1024 * 1024;
const MAX_EVENT_BYTES = 1024 * 1024;

export const STAGES = Object.freeze(["received", "processed", "dropped", "sent"] as const);
export type Stage = (typeof STAGES)[number];

/** Which events are wanted. What is unset matches everything. */
export interface TapFilter {
  readonly stages: readonly Stage[];
  readonly input?: string | undefined;
  readonly processor?: string | undefined;
  readonly exporter?: string | undefined;
}

/** Opens or renews a tap, and takes what it has gathered. Plain data, so that it can go to a thread. */
export interface TapPoll {
  readonly id: number;
  readonly receiver: string;
  /** Without one, the tap is closed. */
  readonly filter: TapFilter | undefined;
  /** The most samples to gather until the next poll. */
  readonly room: number;
}

/** Where an event was seen. */
export interface Point {
  readonly stage: Stage;
  readonly input: string;
  readonly pipeline?: string | undefined;
  readonly processor?: string | undefined;
  readonly exporter?: string | undefined;
}

interface Tap {
  readonly receiver: string;
  readonly filter: TapFilter;
  readonly room: number;
  readonly lease: NodeJS.Timeout;
  readonly lines: string[];
  characters: number;
}

interface Carrier {
  readonly id: string;
  readonly exporters: readonly string[];
}

/** The taps on one receiver. Nothing waits for them: what finds no room is not sampled. */
export class Taps {
  /** Whether any tap has room. This is all that a batch looks at otherwise. */
  wanted = false;
  readonly #taps = new Map<number, Tap>();

  poll({ id, receiver, filter, room }: TapPoll): string[] {
    const gathered = this.#close(id);
    if (filter !== undefined) {
      const lease = setTimeout(() => this.#close(id), LEASE_MS).unref();
      this.#taps.set(id, { receiver, filter, room, lease, lines: [], characters: 0 });
      this.#update();
    }
    return gathered;
  }

  offer(point: Point, events: readonly (LogEvent | null)[]): void {
    for (const tap of this.#taps.values()) {
      if (!matches(tap.filter, point)) continue;
      for (let index = 0; index < events.length && hasRoom(tap); index++) {
        const event = events[index];
        if (event) this.#add(tap, point, () => contentOf(event));
      }
    }
  }

  offerSent(input: string, { id: pipeline, exporters }: Carrier, events: readonly (LogEvent | null)[]): void {
    for (const exporter of exporters) this.offer({ stage: "sent", input, pipeline, exporter }, events);
  }

  /** A payload that passes unparsed is parsed for a tap alone. Traces and metrics are only described. */
  offerPayload(
    input: string,
    payload: Payload,
    carriers: readonly Carrier[],
    reader: { expand?(payload: Payload): LogEvent[] },
  ): void {
    const sent = carriers.flatMap(({ id: pipeline, exporters }) =>
      exporters.map((exporter): Point => ({ stage: "sent", input, pipeline, exporter })),
    );
    const { signal, count, bytes } = payload;
    let events: LogEvent[] | undefined;
    for (const point of [{ stage: "received", input } as const, ...sent]) {
      const takers = [...this.#taps.values()].filter((tap) => hasRoom(tap) && matches(tap.filter, point));
      if (takers.length > 0 && signal === "logs") events ??= expanded(reader, payload);
      if (events !== undefined) this.offer(point, events);
      else for (const tap of takers) this.#add(tap, point, () => ({ payload: { signal, count, bytes: bytes.length } }));
    }
  }

  #add(tap: Tap, point: Point, content: () => Fields): void {
    const head = { time: new Date().toISOString(), receiver: tap.receiver, ...point };
    let line: string;
    try {
      line = stringifyJson({ ...head, ...content() });
    } catch (error) {
      line = stringifyJson({ ...head, omitted: describeError(error) });
    }
    tap.lines.push(line);
    tap.characters += line.length;
    this.#update();
  }

  #close(id: number): string[] {
    const tap = this.#taps.get(id);
    clearTimeout(tap?.lease);
    this.#taps.delete(id);
    this.#update();
    return tap?.lines ?? [];
  }

  #update(): void {
    this.wanted = [...this.#taps.values()].some(hasRoom);
  }
}

function hasRoom({ lines, room, characters }: Tap): boolean {
  return lines.length < room && characters < MAX_HELD_CHARACTERS;
}

function matches({ stages, input, processor, exporter }: TapFilter, point: Point): boolean {
  const fits = (wanted?: string, found?: string): boolean => !wanted || found === undefined || wanted === found;
  return (
    stages.includes(point.stage) &&
    fits(input, point.input) &&
    fits(processor, point.processor) &&
    fits(exporter, point.exporter)
  );
}

function contentOf(event: LogEvent): Fields {
  return roughSize(event.fields) > MAX_EVENT_BYTES ? { omitted: "the event is over 1 MiB" } : { event: event.toJSON() };
}

function expanded(reader: { expand?(payload: Payload): LogEvent[] }, payload: Payload): LogEvent[] | undefined {
  try {
    return reader.expand?.(payload);
  } catch {
    return undefined;
  }
}
