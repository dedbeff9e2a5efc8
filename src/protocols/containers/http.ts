import { type IncomingMessage, type RequestOptions, request } from "node:http";

const MAX_BODY_BYTES = 256 * 2 ** 20;
const MAX_LINE_LENGTH = 16 * 2 ** 20;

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

/** The objects of a stream that has one on each line. A last line without its end was cut off, and is left out. */
export async function* jsonLines<T>(response: IncomingMessage): AsyncGenerator<T> {
  let rest = "";
  for await (const text of response.setEncoding("utf8") as AsyncIterable<string>) {
    const lines = text.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() as string;
    for (const line of lines) if (line.trim() !== "") yield parse<T>(line);
    if (rest.length > MAX_LINE_LENGTH) throw new Error(`an event is longer than ${MAX_LINE_LENGTH} characters`);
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
