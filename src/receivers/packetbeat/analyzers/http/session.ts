import type { AnalyzerContext, Connection, Correlator, Stream, StreamSession } from "../../../../component/analyzer.js";
import type { TransactionMaker } from "./event.js";
import type { HttpMessage } from "./message.js";
import { MessageReader } from "./reader.js";

export class HttpSession implements StreamSession {
  readonly #connection: Connection;
  readonly #maker: TransactionMaker;
  readonly #context: AnalyzerContext;
  readonly #pending: Correlator<HttpMessage, HttpMessage>;
  readonly #requests: MessageReader;
  readonly #responses: MessageReader;
  /** The request whose response is being read. It no longer times out, however long that takes. */
  #answered: HttpMessage | undefined;

  constructor(connection: Connection, maker: TransactionMaker, context: AnalyzerContext) {
    this.#connection = connection;
    this.#maker = maker;
    this.#context = context;
    this.#pending = connection.correlator({ done: (request, response) => this.#report(request, response) });
    this.#requests = new MessageReader(connection, { begun: (request) => this.#requestBegun(request), ended() {} });
    this.#responses = new MessageReader(connection, {
      begun: (response) => this.#responseBegun(response),
      ended: (response) => this.#responseEnded(response),
    });
  }

  data(stream: Stream): void {
    this.#readerOf(stream).read(stream);
  }

  gap(stream: Stream, count: number): boolean {
    return this.#readerOf(stream).gap(count);
  }

  end(stream: Stream): void {
    this.#readerOf(stream).end();
  }

  close(): void {
    this.#responses.end();
    if (this.#responses.message !== undefined) this.#responseEnded(this.#responses.message);
  }

  #readerOf({ fromClient }: Stream): MessageReader {
    return fromClient ? this.#requests : this.#responses;
  }

  /** It waits from now, since a server may answer before the body has come. */
  #requestBegun(request: HttpMessage): boolean {
    if (request.head.method === "PRI" && request.head.version === "2.0") {
      this.#context.count("http2_connections");
      this.#leave();
      return false;
    }
    request.room = this.#maker.roomFor(request);
    this.#pending.request(request);
    return true;
  }

  #responseBegun(response: HttpMessage): boolean {
    const { code } = response.head;
    if (isInterim(code)) return false;
    const method = this.#pending.peek()?.head.method;
    this.#answered = this.#pending.take();
    if (this.#answered === undefined) this.#context.count("unmatched_responses");
    const uploading = this.#requests.message;
    if (uploading && uploading === this.#answered && uploading.bodySize === 0 && uploading.head.first("expect")) {
      this.#requests.abandon();
    }
    if (code === 101 || (method === "CONNECT" && code < 300)) {
      this.#leave();
      return false;
    }
    response.room = this.#maker.roomFor(response);
    return method !== "HEAD" && code !== 204 && code !== 304;
  }

  #responseEnded(response: HttpMessage): void {
    const request = this.#answered;
    this.#answered = undefined;
    if (isInterim(response.head.code)) response.release();
    else this.#report(request, response);
  }

  #leave(): void {
    this.#requests.stop();
    this.#responses.stop();
    this.#connection.ignore();
  }

  #report(request: HttpMessage | undefined, response: HttpMessage | undefined): void {
    this.#connection.report(this.#maker.make(request, response, this.#connection.server));
    request?.release();
    response?.release();
  }
}

function isInterim(code: number): boolean {
  return code >= 100 && code < 200 && code !== 101;
}
