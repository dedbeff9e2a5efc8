import { type IncomingMessage, type RequestOptions, request } from "node:http";

const MAX_BODY_BYTES = 256 * 2 ** 20;
const MAX_EVENT_LENGTH = 16 * 2 ** 20;

/** A server answered with a status that is not a success. */
export class StatusError extends Error {
  override readonly name = "StatusError";
  readonly status: number;
  readonly retryAfterMs: number | undefined;

  constructor(status: number, message: string, retryAfterMs?: number) {
    super(`HTTP ${status}${message === "" ? "" : `: ${message.slice(0, 500)}`}`);
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }
}

export function statusOf(error: unknown): number | undefined {
  return error instanceof StatusError ? error.status : undefined;
}

export interface Patience {
  /** How long the answer may take to begin, connecting included. */
  readonly answerMs: number;
  /** How long the body may be silent; `answerMs` unless set. */
  readonly silenceMs?: number | undefined;
}

/** Sends a request without a body. Resolves once the headers are there, whatever the status. */
export function send(options: RequestOptions, { answerMs, silenceMs = answerMs }: Patience): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const { signal, ...rest } = options;
    signal?.throwIfAborted();
    const outgoing = request(rest);
    const fail = (error: Error): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
      // A request that has no socket yet reports nothing when it is destroyed.
      reject(error);
      outgoing.destroy(error);
    };
    const abort = (): void => fail(new Error("the request was cancelled"));
    const timer = setTimeout(() => fail(new Error(`no answer within ${answerMs} ms`)), answerMs);
    signal?.addEventListener("abort", abort);
    outgoing.on("error", fail).on("close", () => signal?.removeEventListener("abort", abort));
    outgoing.on("response", (response) => {
      clearTimeout(timer);
      response.on("error", () => undefined);
      response.setTimeout(silenceMs, () => response.destroy(new Error(`nothing came for ${silenceMs} ms`)));
      resolve(response);
    });
    outgoing.end();
  });
}

export async function readText(response: IncomingMessage, maxBytes = MAX_BODY_BYTES): Promise<string> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of response as AsyncIterable<Buffer>) {
    size += part.length;
    if (size > maxBytes) throw new Error(`the answer is larger than ${maxBytes} bytes`);
    parts.push(part);
  }
  return Buffer.concat(parts).toString();
}

export async function readJson<T>(response: IncomingMessage): Promise<T> {
  return parse(await readText(response));
}

/** The JSON objects of a stream, each as soon as it is whole, however they are spaced. One cut off is left out. */
export async function* jsonObjects<T>(response: IncomingMessage): AsyncGenerator<T> {
  let [begun, depth, quoted, escaped] = ["", 0, false, false];
  for await (const text of response.setEncoding("utf8") as AsyncIterable<string>) {
    let from = 0;
    for (let at = 0; at < text.length; at++) {
      const char = text[at] as string;
      if (escaped) escaped = false;
      else if (quoted && char === "\\") escaped = true;
      else if (quoted) quoted = char !== '"';
      else if (char === "{") depth++;
      else if (depth === 0) {
        if (char > " ") throw new Error("the answer is not a stream of JSON objects");
        from = at + 1;
      } else if (char === '"') quoted = true;
      else if (char === "}" && --depth === 0) {
        yield parse<T>(begun + text.slice(from, at + 1));
        [begun, from] = ["", at + 1];
      }
    }
    begun += text.slice(from);
    if (begun.length > MAX_EVENT_LENGTH) throw new Error(`an event is longer than ${MAX_EVENT_LENGTH} characters`);
  }
}

/** The `message` of an error's body, which Docker and Kubernetes both send. */
export async function errorMessage(response: IncomingMessage): Promise<string> {
  try {
    const { message } = parse<{ message?: unknown }>(await readText(response, 65_536));
    return typeof message === "string" ? message : "";
  } catch {
    return "";
  }
}

function parse<T>(text: string): T {
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === "object" && value !== null) return value as T;
  } catch {
    // The parser's own message quotes the text, which may be a secret.
  }
  throw new Error("the answer is not a JSON object or list");
}
