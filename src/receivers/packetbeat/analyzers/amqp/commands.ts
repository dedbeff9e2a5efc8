import type { AnalyzerContext, Connection, Message, Stream } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import type { Fields } from "../../../../component/value.js";
import { METHODS, type Method } from "./methods.js";
import type { AmqpOptions } from "./options.js";
import { Values } from "./values.js";

const FRAME = Object.freeze({ METHOD: 1, HEADER: 2, BODY: 3, HEARTBEAT: 8 });
const HEADER = 7;
const FRAME_END = 0xce;
const AMQP = 0x414d5150;
/** Twice the frame size that brokers offer by default. */
const MAX_STORED_BYTES = 256 * 1024;
const MAX_FRAME_BYTES = 512 * 1024 * 1024;
const COMMAND_BYTES = 400;

/** A method, with its content if it has any. */
export interface Command extends Message {
  readonly method: Method;
  readonly channel: number;
  readonly fromClient: boolean;
  readonly fields: Fields;
  readonly notes: string[];
  size: number;
  retained: number;
  endTime: Timestamp;
  /** Unknown until the content header has come. */
  bodySize: number | undefined;
  bodyLeft: number;
  /** The start of the body, if it is wanted, with one character for each byte. */
  body: string;
  lost: boolean;
}

/** Puts the frames of one direction together. Those of different channels may alternate. */
export class CommandReader {
  readonly #connection: Connection;
  readonly #options: AmqpOptions;
  readonly #context: AnalyzerContext;
  readonly #deliver: (command: Command) => void;
  /** By channel, the commands whose content is still to come. */
  readonly #open = new Map<number, Command>();
  /** The command of the frame that is passing, and the stream's losses before it. */
  #passing: Command | undefined;
  #lostBefore = 0;
  /** A frame has ended where it should, so this is not the middle of a body. */
  #inStep: boolean;

  constructor(
    connection: Connection,
    options: AmqpOptions,
    context: AnalyzerContext,
    deliver: (command: Command) => void,
  ) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#deliver = deliver;
    this.#inStep = connection.fromStart;
  }

  read(stream: Stream): void {
    do this.#passed(stream);
    while (stream.has(HEADER + 1) && this.#frame(stream));
  }

  /** Delivers the commands whose content will not be completed. */
  flush(lost: boolean): void {
    for (const command of this.#open.values()) {
      command.lost ||= lost;
      this.#abandon(command);
    }
  }

  #frame(stream: Stream): boolean {
    if (stream.uint32(0) === AMQP) return this.#protocolHeader(stream);
    const [type, channel, size] = [stream.uint8(0), stream.uint16(1), stream.uint32(3)];
    if (type === 0 || (type > FRAME.BODY && type !== FRAME.HEARTBEAT)) throw new Error("a frame is of an unknown type");
    if (size > (this.#inStep ? MAX_FRAME_BYTES : MAX_STORED_BYTES)) throw new Error("a frame has an impossible length");
    const open = this.#open.get(channel);
    const stored = Math.min(size, type === FRAME.BODY ? this.#bodyWanted(open) : MAX_STORED_BYTES);
    const checked = type !== FRAME.BODY && stored === size;
    if (!stream.has(HEADER + stored + (checked ? 1 : 0))) return false;
    if (checked && stream.uint8(HEADER + size) !== FRAME_END) throw new Error("a frame lacks its end mark");
    this.#inStep ||= checked;
    const payload = stream.peek(HEADER, HEADER + stored);
    let command = type === FRAME.HEARTBEAT ? undefined : open;
    if (type === FRAME.METHOD) {
      if (open !== undefined) this.#abandon(open);
      command = this.#method(stream, channel, new Values(payload, 0, size));
    } else if (command !== undefined) {
      if ((type === FRAME.HEADER) !== (command.bodySize === undefined))
        throw new Error("content frames are out of order");
      if (type === FRAME.HEADER) this.#header(command, new Values(payload, 4, size));
      else {
        command.body += payload.toString("latin1");
        command.bodyLeft -= size;
      }
    }
    if (command !== undefined) {
      command.size += HEADER + size + 1;
      this.#retain(command, stored);
    }
    this.#passing = command;
    this.#lostBefore = stream.lost;
    return stream.skip(HEADER + size + 1);
  }

  #protocolHeader(stream: Stream): boolean {
    // AMQP 1.0 shares the port and nothing else.
    if ((stream.uint32(4) & 0xffffff) !== 0x010000) return stream.skip(8);
    this.#context.count("unsupported_connections");
    this.#connection.ignore();
    return false;
  }

  #method(stream: Stream, channel: number, values: Values): Command | undefined {
    const method = METHODS.get(values.uintBE(4));
    if (method === undefined) {
      this.#context.count("unknown_methods");
      return undefined;
    }
    const fields = values.arguments(method, this.#options.parse_arguments);
    const command: Command = {
      method,
      channel,
      fromClient: stream.fromClient,
      fields,
      notes: values.note === undefined ? [] : [values.note],
      time: stream.startTime,
      endTime: stream.time,
      size: 0,
      retained: 0,
      bodySize: method.hasContent ? undefined : 0,
      bodyLeft: 0,
      body: "",
      lost: false,
    };
    this.#open.set(channel, command);
    this.#retain(command, COMMAND_BYTES);
    return command;
  }

  #header(command: Command, values: Values): void {
    command.bodySize = command.bodyLeft = values.uintBE(4) * 2 ** 32 + values.uintBE(4);
    if (this.#options.parse_headers) values.properties(command.fields);
    if (values.note !== undefined) command.notes.push(values.note);
  }

  #bodyWanted(command: Command | undefined): number {
    if (command === undefined) return 0;
    const { send_request, send_response, max_body_length } = this.#options;
    return (command.fromClient ? send_request : send_response) ? max_body_length - command.body.length : 0;
  }

  #passed(stream: Stream): void {
    const command = this.#passing;
    if (command === undefined) return;
    this.#passing = undefined;
    command.endTime = stream.time;
    command.lost ||= stream.lost > this.#lostBefore;
    if (command.bodySize !== undefined && command.bodyLeft <= 0) this.#complete(command);
  }

  #abandon(command: Command): void {
    if (!command.lost) command.notes.push("The message is incomplete");
    this.#complete(command);
  }

  #retain(command: Command, bytes: number): void {
    command.retained += bytes;
    this.#connection.retain(bytes);
  }

  #complete(command: Command): void {
    this.#open.delete(command.channel);
    this.#connection.retain(-command.retained);
    this.#deliver(command);
  }
}
