import type {
  AnalyzerContext,
  Connection,
  Correlator,
  Message,
  Stream,
  StreamSession,
} from "../../../../component/analyzer.js";
import { type Fields, isEmpty, roughSize } from "../../../../component/value.js";
import { HIDDEN, notesOn } from "../database/notes.js";
import { type Expanded, unlz4, unsnappy } from "./compression.js";
import { type Envelope, EnvelopeReader, FLAG, headerFields, MAX_STORED_BYTES } from "./envelopes.js";
import { Notation } from "./notation.js";
import type { CassandraOptions, Op } from "./options.js";
import { readRequest } from "./requests.js";
import { readResponse } from "./responses.js";
import type { Statements } from "./statements.js";

/** Stream ids are positive shorts. */
const MAX_PENDING = 32_768;

interface Decoded extends Message {
  readonly op: Op;
  readonly fields: Fields;
  readonly note: string | undefined;
  readonly lost: boolean;
}

/** Pairs requests with responses by stream id. */
export class CassandraSession implements StreamSession {
  readonly #connection: Connection;
  readonly #options: CassandraOptions;
  readonly #context: AnalyzerContext;
  readonly #statements: Statements;
  readonly #pairs: Correlator<Decoded, Decoded>;
  readonly #client: EnvelopeReader;
  readonly #server: EnvelopeReader;
  #compressor: string | undefined;

  constructor(connection: Connection, options: CassandraOptions, context: AnalyzerContext, statements: Statements) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#statements = statements;
    this.#compressor = options.compressor;
    this.#pairs = connection.correlator({
      done: (request, response) => this.#done(request, response),
      maxPending: MAX_PENDING,
    });
    this.#client = new EnvelopeReader(connection, (envelope) => this.#message(envelope));
    this.#server = new EnvelopeReader(connection, (envelope) => this.#message(envelope));
  }

  data(stream: Stream): void {
    (stream.fromClient ? this.#client : this.#server).read(stream);
  }

  gap(stream: Stream): boolean {
    (stream.fromClient ? this.#client : this.#server).salvage(stream);
    return false;
  }

  #message(envelope: Envelope): void {
    const { op, time, endTime, size, lost, isResponse } = envelope;
    const { send_request_header, send_response_header } = this.#options;
    const fields: Fields = {};
    if (isResponse ? send_response_header : send_request_header) fields.headers = headerFields(envelope);
    const note = this.#decode(envelope, fields);
    const message = { op, time, endTime, size, lost, fields, note, retained: isResponse ? 0 : roughSize(fields) };
    if (typeof fields.compression === "string") this.#compressor = fields.compression;
    if (op === "EVENT") this.#done(undefined, message);
    else if (isResponse) this.#pairs.response(message, envelope.stream);
    else this.#pairs.request(message, envelope.stream);
  }

  /** Returns why it could not finish, if so. The next message is found all the same. */
  #decode(envelope: Envelope, fields: Fields): string | undefined {
    const { op, flags, isResponse } = envelope;
    let cut = envelope.body.length < envelope.length;
    try {
      const { bytes, size } = this.#expand(envelope);
      cut ||= bytes.length === MAX_STORED_BYTES && size > MAX_STORED_BYTES;
      const body = new Notation(bytes, envelope.version);
      if (isResponse && flags & FLAG.TRACING) fields.tracing_id = body.uuid();
      if (isResponse && flags & FLAG.WARNING) fields.warnings = body.strings();
      if (flags & FLAG.CUSTOM_PAYLOAD) body.repeated(body.short(), () => [body.string(), body.claim(body.valueSize())]);
      if (isResponse) readResponse(op, body, fields);
      else readRequest(op, body, fields, this.#statements);
      return undefined;
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      if (envelope.lost) return undefined;
      if (cut) return `Only the first ${MAX_STORED_BYTES / 1024} KiB of the ${op} message were read`;
      this.#context.count("undecoded_messages");
      return `The ${op} message could not be decoded: ${error.message}`;
    }
  }

  #expand({ body, length, flags }: Envelope): Expanded {
    if (!(flags & FLAG.COMPRESSED) || length === 0) return { bytes: body, size: length };
    if (this.#compressor === "snappy") return unsnappy(body, MAX_STORED_BYTES);
    if (this.#compressor !== "lz4") throw new RangeError("it is compressed in an unknown way; set compressor");
    return unlz4(body.subarray(4), new Notation(body, 0).uintBE(4), MAX_STORED_BYTES);
  }

  #done(request: Decoded | undefined, response: Decoded | undefined): void {
    const query = request?.fields.query;
    const id = ((response?.fields.result as Fields | undefined)?.prepared as Fields | undefined)?.prepared_id;
    if (typeof query === "string" && typeof id === "string") this.#statements.set(id, query);
    const { ignored_ops, send_request, send_response } = this.#options;
    if (ignored_ops.some((op) => op === request?.op || op === response?.op)) return;
    // A syntax error quotes the statement.
    const error = response?.fields.error as Fields | undefined;
    if (error?.type === "errSyntax" && typeof query === "string" && query.endsWith(HIDDEN)) error.msg = HIDDEN;

    const pushed = response?.op === "EVENT";
    const notes = pushed ? [] : notesOn(request, response);
    for (const message of [request, response]) if (message?.note !== undefined) notes.push(message.note);
    const cassandra = {
      no_request: request === undefined || undefined,
      request: send_request ? filled(request) : undefined,
      response: send_response ? filled(response) : undefined,
    };
    const good = pushed || (request !== undefined && response !== undefined && response.op !== "ERROR");
    const fields = isEmpty(cassandra) ? {} : { cassandra };
    this.#connection.report({ request, response, status: good ? "OK" : "Error", notes, fields });
  }
}

function filled(message: Decoded | undefined): Fields | undefined {
  return message === undefined || isEmpty(message.fields) ? undefined : message.fields;
}
