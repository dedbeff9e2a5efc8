import { LogEvent } from "../../component/event.js";
import type { ReceiverContext } from "../../component/receiver.js";
import { Timestamp } from "../../component/timestamp.js";
import { type Fields, mergeFields } from "../../component/value.js";
import { Framer } from "../../protocols/listener/framer.js";
import { ParserChain } from "../../protocols/parsers/chain.js";
import { addFlag } from "../../protocols/parsers/parser.js";
import { DamageError } from "./gunzip.js";
import type { Decode } from "./parsing/format.js";
import { JsonSplitter } from "./parsing/json-splitter.js";
import type { Recipe } from "./recipes.js";

/** What the events of one object have in common. */
export interface Provenance {
  /** Names the object in logs. */
  readonly label: string;
  /** The start of each document id. */
  readonly id: string;
  readonly contentType: string;
  /** Both shared. */
  readonly file: Fields;
  readonly fields: Fields;
}

export interface Batch {
  readonly events: LogEvent[];
  /** For each event, the offset of the record that completed it. They never decrease. */
  readonly positions: number[];
}

const JSON_TYPE = /^\s*application\/(x-)?(nd)?json\s*(;|$)/i;
const OFFSET_DIGITS = 12;

/** Turns the text of one object into events. */
export class ObjectDecoder {
  readonly #recipe: Recipe;
  readonly #from: Provenance;
  readonly #context: Pick<ReceiverContext, "logger" | "count">;
  readonly #resumeAt: number;
  readonly #splitter: Framer | JsonSplitter;
  readonly #chain: ParserChain;
  readonly #decode: Decode | undefined;
  readonly #warned = new Set<string>();
  #batch: Batch = { events: [], positions: [] };
  #position = 0;
  #now = Timestamp.now();

  /** Events whose position is before `resumeAt` were delivered earlier. */
  constructor(recipe: Recipe, from: Provenance, resumeAt: number, context: Pick<ReceiverContext, "logger" | "count">) {
    const { format, listField, maxBytes } = recipe;
    this.#recipe = recipe;
    this.#from = from;
    this.#context = context;
    this.#resumeAt = resumeAt;
    this.#decode = format?.decoder();
    const parsing = { maxBytes, logger: context.logger, count: context.count, source: from.label };
    this.#chain = new ParserChain(recipe.parsers, ({ event }) => this.#add(event), parsing);
    const isJson = format?.json ?? (listField !== undefined || JSON_TYPE.test(recipe.contentType ?? from.contentType));
    const invalid = (): void =>
      this.#note("invalid_encoding_lines", 'bytes that are not UTF-8 became U+FFFD; set "encoding"');
    this.#splitter = isJson
      ? new JsonSplitter(listField, maxBytes, {
          value: (text, offset, fault) => this.#record(text, offset, fault === "too long", fault === "broken"),
          invalid,
        })
      : new Framer(
          { delimiter: "\n", counted: "never", maxBytes },
          { frame: (text, truncated, offset) => this.#record(text, offset, truncated, false), invalid },
        );
  }

  push(bytes: Buffer): void {
    this.#now = Timestamp.now();
    this.#splitter.push(bytes);
    this.#chain.detach();
  }

  /** Completes what is held. Returns the damage if the text shows that it was cut. */
  end(cleanly: boolean): DamageError | undefined {
    const whole = this.#splitter.end(cleanly) !== false;
    this.#position++;
    this.#chain.flush();
    return whole ? undefined : new DamageError("its JSON ends inside the list of records");
  }

  take(): Batch {
    const batch = this.#batch;
    this.#batch = { events: [], positions: [] };
    return batch;
  }

  #record(text: string, offset: number, truncated: boolean, broken: boolean): void {
    this.#position = offset;
    if (this.#decode === undefined) {
      const event = this.#event({ message: undefined }, this.#now, offset);
      if (broken) this.#blame(event, offset, "json", "it is not a whole JSON value");
      this.#chain.push({ text, destination: "message", event, start: offset, end: offset + 1, truncated });
    } else if (text.trim() !== "") {
      const decoded = truncated ? "it is cut short" : this.#decode(text);
      if (decoded === undefined) return;
      const { fields, time, problem } =
        typeof decoded === "string" ? { fields: { message: text }, time: undefined, problem: decoded } : decoded;
      const event = this.#event(fields, time ?? this.#now, offset);
      if (problem !== undefined) this.#blame(event, offset, this.#recipe.format?.name ?? "", problem);
      if (truncated) {
        addFlag(event, "truncated");
        this.#context.count("truncated_messages");
      }
      this.#add(event);
    }
  }

  /** The record's own fields win over those that say where it came from. */
  #event(fields: Fields, time: Timestamp, offset: number): LogEvent {
    const { id, file, fields: common } = this.#from;
    const log = { offset, file };
    if (fields.log === undefined) fields.log = log;
    else mergeFields(fields, { log }, false);
    mergeFields(fields, common, false);
    const event = new LogEvent(fields, time);
    event.metadata = { _id: id + String(offset).padStart(OFFSET_DIGITS, "0") };
    return event;
  }

  #add(event: LogEvent): void {
    if (this.#position < this.#resumeAt) return;
    this.#batch.events.push(event);
    this.#batch.positions.push(this.#position);
  }

  #blame(event: LogEvent, offset: number, format: string, problem: string): void {
    mergeFields(
      event.fields,
      { error: { message: `cannot read the record as ${format}: ${problem}`, type: format } },
      false,
    );
    this.#note("parse_errors", `the record at offset ${offset} is kept, but cannot be read as ${format}: ${problem}`);
  }

  #note(counter: string, what: string): void {
    this.#context.count(counter);
    if (this.#warned.has(counter)) return;
    this.#warned.add(counter);
    this.#context.logger.warn(`${this.#from.label}: ${what}; further ones are only counted, as ${counter}`);
  }
}
