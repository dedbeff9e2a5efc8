import { STATUS_CODES } from "node:http";
import { gunzipSync } from "node:zlib";
import { errorCode } from "../../component/errors.js";
import type { Retry, SendResult } from "../../component/exporter.js";
import type { Logger } from "../../component/logger.js";
import type { Signal } from "../../component/payload.js";
import { ProxyRefusedError } from "../../protocols/http/agent.js";
import { displayUrl } from "../../protocols/http/options.js";
import type { Answer } from "../../protocols/http/post.js";
import type { Redactor } from "../../protocols/http/redact.js";
import { retryAfterMs } from "../../protocols/http/retry-after.js";
import {
  encodingOf,
  type PartialSuccess,
  readExportResponse,
  readStatusMessage,
} from "../../protocols/otlp/response.js";
import { HTTP_PATHS } from "../../protocols/otlp/routes.js";
import { Verdicts } from "../../protocols/otlp/verdicts.js";

export const MAX_RESPONSE_BYTES = 4 * 1024 * 1024;

const RETRYABLE: readonly number[] = Object.freeze([429, 502, 503, 504]);

/** Statuses that the next request would get too, until someone changes the config or the server. */
const MISCONFIGURED: Readonly<Record<number, string>> = Object.freeze({
  401: "check the credentials in headers",
  403: "check the credentials in headers, and their rights",
  405: "check that the URL is that of an OTLP receiver",
  415: "check that the server supports this encoding and compression",
});

/** OTLP's rules on what an answer, or the lack of one, means for the events. */
export class Outcomes {
  readonly #signal: Signal;
  readonly #url: URL;
  readonly #redactor: Redactor;
  readonly #verdicts: Verdicts;

  constructor(signal: Signal, url: URL, proxy: URL | undefined, redactor: Redactor, logger: Logger) {
    this.#signal = signal;
    this.#url = url;
    this.#redactor = redactor;
    const where = displayUrl(url) + (proxy === undefined ? "" : ` (through the proxy ${proxy.origin})`);
    this.#verdicts = new Verdicts(where, redactor, logger);
  }

  ofAnswer(answer: Answer, count: number): SendResult {
    const { status, headers } = answer;
    const said = `${this.#verdicts.where} answered ${status} ${STATUS_CODES[status] ?? ""}`.trimEnd();
    if (status >= 200 && status < 300) return this.#ofSuccess(answer, count, said);
    const detail = detailOf(answer);
    const reason = this.#verdicts.withQuote(said, detail);
    if (RETRYABLE.includes(status)) return { status: "retry", reason, afterMs: retryAfterMs(headers["retry-after"]) };
    // The Collector reports a body over its limit as bad data.
    if (status === 413 || (status === 400 && detail.includes("request body too large"))) {
      return { status: "split", reason };
    }
    // The request has not reached the OTLP server, so its rules do not apply.
    if (status === 407) return { status: "retry", reason: `${reason}; check the proxy's credentials`, unhealthy: true };
    if (status >= 300 && status < 400) {
      const { location = "" } = headers;
      const valid = location !== "" && URL.canParse(location, this.#url.href);
      const target = valid ? ` to ${this.#redactor.quote(displayUrl(new URL(location, this.#url)))}` : "";
      const advice = `redirects are not followed, so give the right URL as ${this.#signal}_endpoint`;
      return { status: "rejected", reason: `${said}, a redirect${target}; ${advice}`, unhealthy: true };
    }
    const hint =
      status === 404
        ? `check endpoint, to which ${HTTP_PATHS[this.#signal]} is appended, or give the whole URL as ${this.#signal}_endpoint`
        : MISCONFIGURED[status];
    return hint
      ? { status: "rejected", reason: `${reason}; ${hint}`, unhealthy: true }
      : { status: "rejected", reason };
  }

  ofFailure(error: unknown): Retry {
    const hint = errorCode(error)?.startsWith("HPE_")
      ? "the server does not speak HTTP/1.1; is this its port for gRPC or TLS?"
      : undefined;
    const result = this.#verdicts.ofFailure(error, "write http://", hint);
    return error instanceof ProxyRefusedError && error.status < 500 ? { ...result, unhealthy: true } : result;
  }

  #ofSuccess(answer: Answer, count: number, said: string): SendResult {
    // The missing part could have said that events were rejected.
    if (answer.cut === "broken off") return { status: "retry", reason: `${said}, but the answer broke off` };
    if (answer.cut === "too large") return { status: "rejected", reason: `${said}, with a body of more than 4 MiB` };
    if (answer.body.length === 0) return { status: "delivered" };
    return this.#verdicts.ofSuccess(partialSuccessOf(answer), count, said);
  }
}

function bodyOf({ headers, body }: Answer): Buffer {
  return headers["content-encoding"] === "gzip" ? gunzipSync(body, { maxOutputLength: MAX_RESPONSE_BYTES }) : body;
}

export function partialSuccessOf(answer: Answer): PartialSuccess | undefined {
  try {
    const body = bodyOf(answer);
    return readExportResponse(body, encodingOf(answer.headers["content-type"]) ?? guessEncoding(body));
  } catch {
    return undefined;
  }
}

/** As a protobuf tag, `{` would start a group, which OTLP does not use. */
function guessEncoding(body: Buffer): "proto" | "json" {
  return body[0] === 0x7b ? "json" : "proto";
}

/** The message of an OTLP error, if the answer is one. */
export function statusMessageOf(answer: Answer): string | undefined {
  try {
    const encoding = encodingOf(answer.headers["content-type"]);
    return encoding && readStatusMessage(bodyOf(answer), encoding);
  } catch {
    return undefined;
  }
}

/** The message of an OTLP error, or else the body as text, as from a proxy. */
function detailOf(answer: Answer): string {
  try {
    return statusMessageOf(answer) ?? bodyOf(answer).toString();
  } catch {
    return "";
  }
}
