import type { AnalyzerContext, Connection, Stream, StreamSession } from "../../../../component/analyzer.js";
import { type Frame, Frames, passOver, startsTls } from "../database/frames.js";
import { MAX_REQUEST_BYTES, type SqlOptions } from "../database/sql.js";
import { Exchange } from "./exchange.js";
import { HEADER } from "./requests.js";

const PROTOCOL_VERSION = 3;
const SSL_REQUEST = 80877103;
const GSS_REQUEST = 80877104;
const MAX_STARTUP_BYTES = 10_000;
const MAX_MESSAGE_BYTES = 2 ** 30;
const CLIENT_TYPES = "BCDEFHPQSXcdfp";
const SERVER_TYPES = "123ACDEGHIKNRSTVWZcdnstv";
/** What a request, and the answer to one, can begin with. */
const CLIENT_STARTS = "QPB";
const SERVER_STARTS = "12CEGHINT";

export class PgsqlSession implements StreamSession {
  readonly #connection: Connection;
  readonly #context: AnalyzerContext;
  readonly #exchange: Exchange;
  readonly #client: Frames;
  readonly #server: Frames;
  #clientInStep: boolean;
  #serverInStep: boolean;
  /** The client has asked for encryption, which is answered with a single byte. */
  #negotiating = false;

  constructor(connection: Connection, options: SqlOptions, context: AnalyzerContext) {
    this.#connection = connection;
    this.#context = context;
    this.#clientInStep = this.#serverInStep = connection.fromStart;
    this.#exchange = new Exchange(connection, options, context);
    this.#client = new Frames(connection, {
      measure: (stream) => this.#measureClient(stream),
      worth: (stream) => ("dp\0".includes(typeOf(stream)) ? 8 : MAX_REQUEST_BYTES),
      frame: (frame) => this.#fromClient(frame),
    });
    this.#server = new Frames(connection, {
      measure: (stream) => this.#measureServer(stream),
      worth: (stream) => {
        const type = typeOf(stream);
        if (type === "D" && this.#exchange.wantsRows) return 8192 + options.max_row_length;
        return "TtE".includes(type) ? MAX_REQUEST_BYTES : HEADER + 2;
      },
      frame: (frame) => this.#fromServer(frame),
    });
  }

  data(stream: Stream): void {
    (stream.fromClient ? this.#client : this.#server).read(stream);
  }

  gap(stream: Stream, count: number): boolean {
    if ((stream.fromClient ? this.#client : this.#server).bridge(stream, count)) return true;
    if (stream.fromClient) return false;
    // The responses under way are lost, but the prepared statements need not be.
    this.#exchange.abandon(true);
    this.#server.reset();
    this.#serverInStep = false;
    return true;
  }

  close(): void {
    this.#exchange.abandon(false);
  }

  #giveUp(counter: string): undefined {
    this.#context.count(counter);
    this.#server.stop();
    this.#connection.ignore();
    return undefined;
  }

  #measureClient(stream: Stream): number | undefined {
    if (!stream.has(HEADER)) return undefined;
    if (stream.position === 0 && startsTls(stream)) return this.#giveUp("encrypted_connections");
    const type = typeOf(stream);
    // The messages that open a connection have no type, and are too short for their length to look like one.
    if (type === "\0" && (stream.position === 0 || this.#clientInStep)) {
      const size = stream.uint32(0);
      if (size >= 8 && size <= MAX_STARTUP_BYTES && (stream.uint8(4) === 0 || stream.uint8(4) === 4)) return size;
    }
    this.#clientInStep ||= CLIENT_STARTS.includes(type) && isPlausible(stream);
    return this.#clientInStep ? sizeOf(stream, CLIENT_TYPES) : passOver(stream);
  }

  #measureServer(stream: Stream): number | undefined {
    const type = typeOf(stream);
    if (this.#negotiating) {
      this.#negotiating = false;
      if (type === "S" || type === "G") return this.#giveUp("encrypted_connections");
      if (type === "N") return 1;
    }
    if (!this.#serverInStep && !this.#exchange.waiting) return passOver(stream);
    if (!stream.has(HEADER)) return undefined;
    this.#serverInStep ||= SERVER_STARTS.includes(type) && isPlausible(stream);
    return this.#serverInStep ? sizeOf(stream, SERVER_TYPES) : passOver(stream);
  }

  #fromClient(frame: Frame): void {
    const type = String.fromCharCode(frame.bytes[0] ?? 0);
    if (type === "\0") {
      const code = frame.bytes.length === 8 ? frame.bytes.readUInt32BE(4) : 0;
      this.#clientInStep = this.#serverInStep = true;
      this.#negotiating = code === SSL_REQUEST || code === GSS_REQUEST;
      if (code >>> 16 !== PROTOCOL_VERSION) return;
    }
    this.#exchange.requests.add(type, frame);
  }

  #fromServer(frame: Frame): void {
    if (frame.size < HEADER) return;
    const type = String.fromCharCode(frame.bytes[0] ?? 0);
    // CopyBothResponse: the command has succeeded, and the log of changes follows.
    this.#exchange.answer(type === "W" ? "C" : type, frame);
    if (type === "W") this.#giveUp("replication_connections");
  }
}

function typeOf(stream: Stream): string {
  return String.fromCharCode(stream.uint8(0));
}

function isPlausible(stream: Stream): boolean {
  return stream.uint32(1) >= 4 && stream.uint32(1) <= 1024 * 1024;
}

function sizeOf(stream: Stream, types: string): number {
  if (!types.includes(typeOf(stream))) throw new Error("a message has an unknown type");
  const length = stream.uint32(1);
  if (length < 4 || length > MAX_MESSAGE_BYTES) throw new Error("a message has an impossible length");
  return 1 + length;
}
