import type { AnalyzerContext, Connection, Stream, StreamSession } from "../../../../component/analyzer.js";
import type { Fields } from "../../../../component/value.js";
import { notesOn } from "../database/notes.js";
import { Lanes } from "../messaging/lanes.js";
import type { Signatures } from "./idl.js";
import { MessageReader, type ThriftMessage } from "./messages.js";
import type { ThriftOptions } from "./options.js";
import { structText } from "./values.js";

/** Pairs calls with replies by sequence number, and in order among equal ones: many clients always send 0. */
export class ThriftSession implements StreamSession {
  readonly #connection: Connection;
  readonly #options: ThriftOptions;
  readonly #context: AnalyzerContext;
  readonly #signatures: Signatures;
  readonly #waiting: Lanes<ThriftMessage>;
  readonly #client: MessageReader;
  readonly #server: MessageReader;

  constructor(connection: Connection, options: ThriftOptions, context: AnalyzerContext, signatures: Signatures) {
    this.#connection = connection;
    this.#options = options;
    this.#context = context;
    this.#signatures = signatures;
    this.#waiting = new Lanes(connection, (call) => this.#report(call, undefined, true));
    this.#client = new MessageReader(connection, options, (message) => this.#call(message));
    this.#server = new MessageReader(connection, options, (message) => this.#reply(message));
  }

  data(stream: Stream): void {
    (stream.fromClient ? this.#client : this.#server).read(stream);
  }

  gap(stream: Stream): boolean {
    (stream.fromClient ? this.#client : this.#server).salvage();
    return false;
  }

  #call(call: ThriftMessage): void {
    if (call.kind !== "call" && call.kind !== "oneway") throw new Error("a reply comes from the client");
    if (call.kind === "oneway" || this.#signatures.get(call.name)?.oneway) this.#report(call, undefined, false);
    else this.#waiting.push(call.sequence, call);
  }

  #reply(reply: ThriftMessage): void {
    if (reply.kind !== "reply" && reply.kind !== "exception") throw new Error("a call comes from the server");
    const call = this.#waiting.find(
      reply.sequence,
      ({ name }) => name === reply.name || name.endsWith(`:${reply.name}`),
      // Old clients send a oneway method as a call. Without the IDL, it shows only in that the server passes over it.
      (passed) => this.#report(passed, undefined, this.#signatures.has(passed.name)),
    );
    if (call === undefined) this.#context.count("unmatched_responses");
    this.#report(call, reply, true);
  }

  #report(call: ThriftMessage | undefined, reply: ThriftMessage | undefined, twoWay: boolean): void {
    if (call?.dropped || reply?.dropped) {
      this.#context.count("dropped_transactions");
      return;
    }
    const { send_request, send_response, capture_reply } = this.#options;
    const { name } = (call ?? reply) as ThriftMessage;
    const colon = name.indexOf(":");
    const method = name.slice(colon + 1);
    const signature = this.#signatures.get(name) ?? this.#signatures.get(method);
    const service = colon < 0 ? signature?.service : name.slice(0, colon);
    const params = call?.body && structText(call.body, signature?.parameters);
    const query = call && method + (params ?? "");
    const thrift: Fields = { params, service };
    const fields: Fields = { method, path: service, query, request: send_request ? query : undefined, thrift };
    // A result has the return value as field 0, or an exception as another.
    const threw = reply?.kind === "exception" || (reply?.body?.firstId ?? 0) !== 0;
    if (capture_reply && reply?.body !== undefined) {
      const names = reply.kind === "exception" ? undefined : signature?.exceptions;
      const text = threw ? structText(reply.body, names) : (reply.body.fields[0]?.[1] ?? "");
      thrift[threw ? "exceptions" : "return_value"] = text;
      if (send_response) fields.response = threw ? `Exceptions: ${text}` : text;
    }
    const notes = notesOn(call, reply, twoWay);
    const failed = threw || call === undefined || (twoWay && reply === undefined);
    this.#connection.report({ request: call, response: reply, status: failed ? "Error" : "OK", notes, fields });
  }
}
