import type {
  AnalyzerContext,
  Connection,
  Correlator,
  Message,
  Stream,
  StreamSession,
} from "../../../../component/analyzer.js";
import type { Decompress } from "../../../../protocols/kafka/compression.js";
import { Cursor } from "../database/cursor.js";
import { type Frame, Frames, passOver, startsTls } from "../database/frames.js";
import { notesOn } from "../database/notes.js";
import { type MongodbOptions, type Outcome, readReply } from "./replies.js";
import { type Operation, readRequest } from "./requests.js";
import { HEADER, isOpcode, MAX_MESSAGE_BYTES, OP } from "./wire.js";

const STORED_BYTES = 1024 * 1024;
const EARLY_BYTES = 64 * 1024;
/** Enough for the fixed fields of any message and the name of a collection. */
const LEAST_READABLE = 300;
const UNREAD = "The message was not decoded: it is compressed and too large, or incomplete";
/** It may be an authentication, so its reply is not shown. */
const UNREAD_OPERATION: Operation = Object.freeze({ method: "msg", text: "", answered: true, secret: true });

interface Request extends Message {
  readonly lost: boolean;
  readonly operation: Operation;
  readonly unread: boolean;
}

export class MongodbSession implements StreamSession {
  readonly #connection: Connection;
  readonly #options: MongodbOptions;
  readonly #context: AnalyzerContext;
  readonly #decompressors: readonly Decompress[];
  readonly #client: Frames;
  readonly #server: Frames;
  readonly #pending: Correlator<Request, Message>;
  readonly #stored: number;
  /** The last reply that announced another, which will name it as what it responds to. */
  #streaming: { readonly id: number; readonly operation: Operation } | undefined;
  /** The last reply that no request waited for. A capture may have it just before its request. */
  #early: Frame | undefined;

  constructor(
    connection: Connection,
    options: MongodbOptions,
    context: AnalyzerContext,
    decompressors: readonly Decompress[],
  ) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#decompressors = decompressors;
    const unlimited = options.send_response && (options.max_docs === 0 || options.max_doc_length === 0);
    this.#stored = unlimited ? MAX_MESSAGE_BYTES : STORED_BYTES;
    this.#pending = connection.correlator({
      done: (request) => request && this.#report(request.operation, request, undefined, undefined),
    });
    this.#client = this.#frames((frame) => this.#request(frame));
    this.#server = this.#frames((frame) => this.#reply(frame));
  }

  data(stream: Stream): void {
    (stream.fromClient ? this.#client : this.#server).read(stream);
  }

  gap(stream: Stream, count: number): boolean {
    return (stream.fromClient ? this.#client : this.#server).bridge(stream, count);
  }

  close(): void {
    if (this.#early !== undefined) this.#context.count("unmatched_responses");
  }

  #frames(frame: (frame: Frame) => void): Frames {
    let inStep = this.#connection.fromStart;
    const measure = (stream: Stream): number | undefined => {
      if (!stream.has(HEADER)) return undefined;
      const size = stream.uint32LE(0);
      if (size > HEADER && size <= MAX_MESSAGE_BYTES && isOpcode(stream.uint32LE(12))) {
        inStep = true;
        return size;
      }
      if (stream.position === 0 && startsTls(stream)) {
        this.#context.count("encrypted_connections");
        this.#connection.ignore();
      } else if (inStep) throw new Error("a message has an unknown opcode or an impossible length");
      return passOver(stream);
    };
    return new Frames(this.#connection, { measure, worth: () => this.#stored, frame });
  }

  /** The opcode and the content of a message, if that can be had. */
  #open({ bytes, size }: Frame): [opcode: number, content: Cursor] | undefined {
    const opcode = bytes.readUInt32LE(12);
    const cursor = new Cursor(bytes, HEADER);
    if (bytes.length < size && (opcode === OP.COMPRESSED || bytes.length < LEAST_READABLE)) return undefined;
    if (opcode !== OP.COMPRESSED) return [opcode, cursor];
    const [original, length, decompress] = [cursor.uintLE(4), cursor.uintLE(4), this.#decompressors[cursor.uint8()]];
    if (decompress === undefined) throw new Error("a message has an unknown compressor");
    if (!isOpcode(original) || original === OP.COMPRESSED)
      throw new Error("a compressed message has an unknown opcode");
    if (length > this.#stored) return undefined;
    try {
      return [original, new Cursor(decompress(cursor.slice(cursor.left), Math.max(1, length)), 0)];
    } catch {
      throw new Error("a compressed message is damaged, or larger than it says");
    }
  }

  #request(frame: Frame): void {
    const opened = this.#open(frame);
    const operation = opened ? readRequest(...opened, this.#options.send_request) : UNREAD_OPERATION;
    const retained =
      operation.method.length +
      2 * operation.text.length +
      (operation.fullText?.length ?? 0) +
      (operation.resource?.length ?? 0);
    const request = { time: frame.time, size: frame.size, lost: frame.lost, retained, operation, unread: !opened };
    if (operation.answered) this.#pending.request(request, frame.bytes.readInt32LE(4));
    else this.#report(operation, request, undefined, undefined);
    if (this.#early?.bytes.readInt32LE(8) === frame.bytes.readInt32LE(4))
      this.#reply(this.#swapEarly(undefined) as Frame);
  }

  #swapEarly(frame: Frame | undefined): Frame | undefined {
    const before = this.#early;
    this.#early = frame && { ...frame, bytes: Buffer.from(frame.bytes.subarray(0, EARLY_BYTES)) };
    this.#connection.retain((this.#early?.bytes.length ?? 0) - (before?.bytes.length ?? 0));
    return before;
  }

  #reply(frame: Frame): void {
    const to = frame.bytes.readInt32LE(8);
    const operation = this.#streaming?.id === to ? this.#streaming.operation : this.#pending.peek(to)?.operation;
    if (operation === undefined) {
      if (this.#swapEarly(frame) !== undefined) this.#context.count("unmatched_responses");
      return;
    }
    const opened = this.#open(frame);
    const outcome = opened && readReply(...opened, operation, this.#options);
    const request = this.#streaming?.id === to ? undefined : this.#pending.take(to);
    this.#streaming = outcome?.more ? { id: frame.bytes.readInt32LE(4), operation } : undefined;
    this.#report(operation, request, frame, outcome);
  }

  #report(
    operation: Operation,
    request: Request | undefined,
    response: Frame | undefined,
    outcome: Outcome | undefined,
  ): void {
    const { method, resource, text, fullText = text, suffix = "", answered } = operation;
    const call = (inner: string): string =>
      `${resource === undefined ? "" : `${resource}.`}${method}(${inner})${suffix}`;
    const notes = notesOn(request ?? {}, response, answered);
    if (request?.unread || (response !== undefined && outcome === undefined)) notes.push(UNREAD);
    this.#connection.report({
      request,
      response,
      status: outcome?.fields.error !== undefined || (answered && response === undefined) ? "Error" : "OK",
      notes,
      fields: {
        method,
        resource,
        query: call(text),
        mongodb: { ...operation.fields, ...outcome?.fields },
        request: this.#options.send_request && request !== undefined ? call(fullText) : undefined,
        response: outcome?.text,
      },
    });
  }
}
