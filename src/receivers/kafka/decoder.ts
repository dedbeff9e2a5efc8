import { isUtf8 } from "node:buffer";
import { hash } from "node:crypto";
import { describeError } from "../../component/errors.js";
import { LogEvent } from "../../component/event.js";
import { describeJsonError, parseJson } from "../../component/json-parse.js";
import { stringifyJson } from "../../component/json-writer.js";
import type { Payload } from "../../component/payload.js";
import type { ReceiverContext } from "../../component/receiver.js";
import { Timestamp } from "../../component/timestamp.js";
import { type Fields, getOwn, isFields, kindOf, share, type Value } from "../../component/value.js";
import type { RecordCursor } from "../../protocols/kafka/batch-reader.js";
import { checkRequest } from "../../protocols/otlp/check.js";
import { protobufOf } from "../../protocols/otlp/from-json.js";
import { ParserChain } from "../../protocols/parsers/chain.js";
import { parserFor } from "../../protocols/parsers/options.js";
import type { Claim } from "./claim.js";
import type { Content, Options } from "./options.js";

/** The most text that parsers join into one event, as for files. */
const MAX_JOINED_BYTES = 10 * 1024 * 1024;
const NO_HEADERS = share<Value[]>([]);

/** Turns the messages of one partition into events, which gather until they are taken. */
export class Decoder {
  readonly content: Content;
  readonly parsers: ParserChain | undefined;
  #events: LogEvent[] = [];
  /** The offset that may be committed after each event. */
  #steps: number[] = [];
  readonly #claim: Claim;
  readonly #options: Options;
  readonly #kafkaFields: boolean;
  readonly #context: ReceiverContext;
  #millis = -1;
  #time = Timestamp.now();
  #stampText: Value | undefined;
  #stamp: Timestamp | undefined;

  constructor(claim: Claim, content: Content, options: Options, kafkaFields: boolean, context: ReceiverContext) {
    this.content = content;
    this.#claim = claim;
    this.#options = options;
    this.#kafkaFields = kafkaFields;
    this.#context = context;
    if (content.encoding !== "text" || options.parsers.length === 0) return;
    this.parsers = new ParserChain(
      options.parsers.map(parserFor),
      ({ event, end }) => this.#add(event, this.through(end)),
      {
        maxBytes: MAX_JOINED_BYTES,
        logger: context.logger,
        source: claim.name,
        count: (name, amount) => context.count(name, amount),
      },
    );
  }

  /** Whether an OTLP request would be changed, so that it cannot be passed on as it is. */
  get changesRecords(): boolean {
    return this.#kafkaFields || this.#options.stable_ids;
  }

  /** The offset that may be committed when all events from before `position` are safe. */
  through(position: number): number {
    return this.parsers === undefined ? position : Math.min(position, this.parsers.heldFrom());
  }

  get gathered(): number {
    return this.#events.length;
  }

  take(): { events: LogEvent[]; steps: number[] } {
    const taken = { events: this.#events, steps: this.#steps };
    this.#events = [];
    this.#steps = [];
    return taken;
  }

  /** Returns an OTLP request that has been checked. Any other message becomes events at once. */
  read(record: RecordCursor): Payload | undefined {
    const { signal, encoding } = this.content;
    if (record.tombstone && encoding !== "text") {
      this.#context.count("tombstones");
    } else if (encoding === "text") {
      if (this.#options.expand_event_list_from_field === undefined) this.#text(record, this.#textOf(record), 0, true);
      else this.#list(record, this.#options.expand_event_list_from_field);
    } else if (encoding === "json") {
      const document = this.#object(record);
      if (document !== undefined)
        this.#add(this.#labelled(this.#restored(document, record), record, 0), record.offset + 1);
    } else if (encoding === "raw") {
      this.#add(this.#event({ message: Uint8Array.from(record.value()) }, record, 0), record.offset + 1);
    } else {
      try {
        const limit = this.#options.max_decompress_batch_bytes;
        const bytes = encoding === "otlp_json" ? protobufOf(signal, record.value(), limit) : record.value();
        return { signal, bytes, count: checkRequest(signal, bytes) };
      } catch (error) {
        this.#undecodable(record, `it is not ${encoding}: ${describeError(error)}`);
      }
    }
    return undefined;
  }

  /** Takes some of the `count` events of an OTLP message, from the one at `first` on. */
  addRecords(record: RecordCursor, events: LogEvent[], first: number, count: number): void {
    let index = first;
    for (const event of events)
      this.#add(this.#labelled(event, record, index++), record.offset + Number(index === count));
  }

  #add(event: LogEvent, step: number): void {
    this.#events.push(event);
    this.#steps.push(step);
  }

  #textOf(record: RecordCursor): string {
    const text = record.text();
    if (text.includes("\ufffd") && !isUtf8(record.value())) {
      this.#context.count("invalid_encoding_messages");
      this.#context.logger.warn(
        `a message of ${this.#claim.name} is not UTF-8; the raw encoding would keep its bytes`,
        {
          offset: record.offset,
        },
      );
    }
    return text;
  }

  #text(record: RecordCursor, text: string, index: number, last: boolean): void {
    const [start, end] = [record.offset, record.offset + Number(last)];
    const event = this.#event({ message: this.parsers === undefined ? text : undefined }, record, index);
    if (this.parsers === undefined) this.#add(event, end);
    else this.parsers.push({ text, destination: "message", event, start, end, truncated: false });
  }

  #list(record: RecordCursor, field: string): void {
    const document = this.#object(record);
    if (document === undefined) return;
    const items = getOwn(document, field);
    if (!Array.isArray(items)) this.#undecodable(record, `its "${field}" holds ${kindOf(items)}, not a list`);
    else
      for (const [index, item] of items.entries())
        this.#text(record, stringifyJson(item), index, index === items.length - 1);
  }

  #object(record: RecordCursor): Fields | undefined {
    let value: Value;
    try {
      value = parseJson(this.#textOf(record));
    } catch (error) {
      return this.#undecodable(record, `it is not JSON: ${describeJsonError(error)}`);
    }
    return isFields(value) ? value : this.#undecodable(record, `it holds ${kindOf(value)}, not a JSON object`);
  }

  /** The event that a Beat's document was made from. What cannot be a time or metadata is kept under another name. */
  #restored(fields: Fields, record: RecordCursor): LogEvent {
    const [stamp, metadata] = [fields["@timestamp"], fields["@metadata"]];
    if (stamp !== this.#stampText) this.#stamp = typeof stamp === "string" ? Timestamp.parse(stamp) : undefined;
    this.#stampText = stamp;
    const event = new LogEvent(fields, this.#stamp ?? this.#timeOf(record));
    if (stamp !== undefined) {
      fields["@timestamp"] = undefined;
      if (this.#stamp === undefined) fields._timestamp = stamp;
    }
    if (metadata !== undefined) {
      fields["@metadata"] = undefined;
      if (isFields(metadata)) event.metadata = metadata;
      else fields._metadata = metadata;
    }
    return event;
  }

  /** Only logs can carry such a message on. Otherwise it stays in Kafka, at the place that is logged. */
  #undecodable(record: RecordCursor, problem: string): undefined {
    const carried = this.content.signal === "logs";
    const fate = carried ? "is passed on as it is, with an error field" : "is skipped";
    this.#context.count("undecodable_messages");
    this.#context.logger[carried ? "warn" : "error"](`a message of ${this.#claim.name} ${fate}: ${problem}`, {
      offset: record.offset,
    });
    if (!carried) return;
    const value = record.value();
    const fields: Fields = isUtf8(value) ? { message: record.text() } : { message_base64: value.toString("base64") };
    fields.error = { type: "kafka", message: problem };
    fields.kafka = this.#placeOf(record);
    const event = this.#event(fields, record, 0);
    this.#add(event, this.through(record.offset + 1));
  }

  #event(fields: Fields, record: RecordCursor, index: number): LogEvent {
    return this.#labelled(new LogEvent(fields, this.#timeOf(record)), record, index);
  }

  #labelled(event: LogEvent, record: RecordCursor, index: number): LogEvent {
    if (this.#kafkaFields) {
      // Kafka's own logs have fields under this name too.
      const own = event.fields.kafka;
      event.fields.kafka = isFields(own) ? { ...own, ...this.#placeOf(record) } : (own ?? this.#placeOf(record));
    }
    if (this.#options.stable_ids && event.metadata?._id === undefined) {
      // The time and checksum tell apart the same offset in another cluster, or in a topic that was made anew.
      const place = `${this.#claim.name} ${record.offset} ${record.time} ${record.checksum()} ${index}`;
      event.metadata = { ...event.metadata, _id: hash("sha256", place, "base64url").slice(0, 22) };
    }
    return event;
  }

  #placeOf(record: RecordCursor): Fields {
    const { topic, partition } = this.#claim;
    const headers = record.headers();
    return {
      topic,
      partition,
      offset: record.offset,
      key: record.key(),
      headers: headers.length > 0 ? headers : NO_HEADERS,
    };
  }

  #timeOf({ time }: RecordCursor): Timestamp {
    // Beyond the year 9999 a time cannot be written.
    if (time < 0 || time >= 253_402_300_800_000) return Timestamp.now();
    if (time !== this.#millis) this.#time = Timestamp.fromMillis(time);
    this.#millis = time;
    return this.#time;
  }
}
