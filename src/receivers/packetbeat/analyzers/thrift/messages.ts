import type { Connection, Message, Stream } from "../../../../component/analyzer.js";
import { BINARY } from "./binary.js";
import { COMPACT } from "./compact.js";
import type { ThriftOptions } from "./options.js";
import { type Reading, type Struct, Values } from "./values.js";
import { type Header, notAMessage } from "./wire.js";

/** Beyond this, the length of a frame is the start of an unframed message. */
const MAX_FRAME_BYTES = 0x3fffffff;

export interface ThriftMessage extends Message, Header {
  /** Nothing if a gap cut it. */
  readonly body: Struct | undefined;
  readonly dropped: boolean;
  readonly lost: boolean;
}

/** Reads the messages of one direction. */
export class MessageReader {
  readonly #connection: Connection;
  readonly #options: ThriftOptions;
  readonly #deliver: (message: ThriftMessage) => void;
  #reading: Reading<void> | undefined;
  /** The message whose body is being read. */
  #current: { readonly values: Values; finish(body: Struct | undefined): void } | undefined;
  #retained = 0;

  constructor(connection: Connection, options: ThriftOptions, deliver: (message: ThriftMessage) => void) {
    this.#connection = connection;
    this.#options = options;
    this.#deliver = deliver;
  }

  read(stream: Stream): void {
    while (this.#reading !== undefined || stream.has(1)) {
      this.#reading ??= this.#message(stream);
      if (!this.#reading.next().done) break;
      this.#reading = undefined;
    }
    const characters = this.#current?.values.characters ?? 0;
    this.#connection.retain(characters - this.#retained);
    this.#retained = characters;
  }

  /** Delivers a message of which a gap has taken the end. */
  salvage(): void {
    this.#current?.finish(undefined);
  }

  *#message(stream: Stream): Reading<void> {
    const { transport_type, protocol_type, capture_reply } = this.#options;
    const wire = protocol_type === "binary" ? BINARY : COMPACT;
    const { startTime: time, position: start, lost: lostBefore } = stream;
    let end: number | undefined;
    if (transport_type === "framed") {
      while (!stream.has(4)) yield;
      if (stream.uint32(0) > MAX_FRAME_BYTES) notAMessage();
      end = start + 4 + stream.take(4).readUInt32BE();
      // Some clients flush an empty frame.
      if (end === stream.position) return;
    }
    let header = wire.header(stream);
    for (; header === undefined; header = wire.header(stream)) yield;
    const values = new Values(stream, wire, this.#options);
    const finish = (body: Struct | undefined): void => {
      this.#current = undefined;
      this.#deliver({
        ...header,
        body,
        time,
        endTime: stream.time,
        size: (end ?? stream.position) - start,
        retained: values.characters,
        dropped: values.tooManyFields,
        lost: body === undefined || stream.lost > lostBefore,
      });
    };
    this.#current = { values, finish };
    const reading = values.struct(capture_reply || header.kind === "call" || header.kind === "oneway");
    for (let step = reading.next(); ; step = reading.next()) {
      if (end !== undefined && stream.position + stream.skipping > end)
        throw new Error("a message is longer than its frame");
      if (step.done) {
        if (end !== undefined && !stream.skip(end - stream.position)) yield;
        return finish(step.value);
      }
      yield;
    }
  }
}
