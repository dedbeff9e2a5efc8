import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { type Agent, type IncomingMessage, request } from "node:http";
import { describeError, errorCode } from "../../component/errors.js";
import { sleep } from "../../component/sleep.js";
import { VERSION } from "../../component/version.js";
import type { UpgradeSettings } from "../../config/upgrade.js";
import { createAgent } from "../../protocols/http/agent.js";
import { basicAuthorization, displayUrl, hostOf, portOf } from "../../protocols/http/options.js";
import { retryAfterMs } from "../../protocols/http/retry-after.js";
import { tlsOptions } from "../../protocols/tls.js";

const MAX_REDIRECTS = 10;
const FIRST_BACKOFF_MS = 500;
const MAX_BACKOFF_MS = 30_000;
/** Trying again would give the same. */
const LASTING_CODES = /^(ENOSPC|EDQUOT|EACCES|EROFS)$|CERT|SIGNATURE/;

export interface DownloadOptions {
  readonly settings: Pick<UpgradeSettings, "tls" | "retries" | "timeout">;
  readonly signal: AbortSignal;
  warn(message: string): void;
}

class FinalError extends Error {}

class BusyError extends Error {
  readonly waitMs: number | undefined;

  constructor(message: string, waitMs: number | undefined) {
    super(message);
    this.waitMs = waitMs;
  }
}

/** Gives `take` the content, of at most `limit` bytes. After a failure that may pass, it is called again from the start. */
export async function download<Result>(
  url: URL,
  limit: number,
  options: DownloadOptions,
  take: (content: AsyncIterable<Buffer>) => Promise<Result>,
): Promise<Result> {
  const { settings, signal } = options;
  const isFile = url.protocol === "file:";
  for (let attempt = 0; ; attempt++) {
    try {
      return await take(limited(isFile ? fromFile(url, signal) : fromServer(url, options), limit));
    } catch (error) {
      signal.throwIfAborted();
      const problem = `cannot download ${isFile ? url.href : shown(url)}: ${describeError(error)}`;
      const final = isFile || error instanceof FinalError || LASTING_CODES.test(errorCode(error) ?? "");
      if (final || attempt >= settings.retries) throw new Error(problem);
      const asked = error instanceof BusyError ? error.waitMs : undefined;
      const waitMs = Math.min(Math.max(asked ?? 0, FIRST_BACKOFF_MS * 2 ** attempt), MAX_BACKOFF_MS);
      options.warn(`${problem}; trying again in ${waitMs / 1000}s`);
      await sleep(waitMs, signal);
    }
  }
}

/** Without credentials. The file's name stays, though a long version makes it look like a token. */
function shown(url: URL): string {
  return displayUrl(new URL(".", url)) + url.pathname.slice(url.pathname.lastIndexOf("/") + 1);
}

async function* limited(content: AsyncIterable<Buffer>, limit: number): AsyncIterable<Buffer> {
  let size = 0;
  for await (const part of content) {
    size += part.length;
    if (size > limit) throw new FinalError(`it has more than the ${limit} bytes expected`);
    yield part;
  }
}

async function* fromFile(url: URL, signal: AbortSignal): AsyncIterable<Buffer> {
  if (!(await stat(url)).isFile()) throw new Error("it is not a file");
  yield* createReadStream(url, { signal, highWaterMark: 1 << 20 });
}

async function* fromServer(first: URL, options: DownloadOptions): AsyncIterable<Buffer> {
  const { settings } = options;
  const tls = tlsOptions().tls.parse(settings.tls && { ...settings.tls, include_system_ca_certs_pool: true });
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const agent = await createAgent(url, { tls }, { keepAlive: false, connectTimeoutMs: settings.timeout }).catch(
      (error: unknown) => Promise.reject(new FinalError(describeError(error))),
    );
    try {
      // The password is for the server that it was written for.
      const response = await get(url, url.origin === first.origin ? first : url, agent, options);
      const { statusCode: status = 0, headers } = response;
      if (status === 200) return yield* response;
      if (status >= 500 || status === 408 || status === 429) {
        throw new BusyError(`HTTP ${status}`, retryAfterMs(headers["retry-after"]));
      }
      if (status < 300 || status >= 400 || headers.location === undefined) throw new FinalError(`HTTP ${status}`);
      const next = URL.canParse(headers.location, url.href) ? new URL(headers.location, url) : undefined;
      if (next === undefined || ![url.protocol, "https:"].includes(next.protocol)) {
        throw new FinalError(`a redirect from ${url.protocol} to ${next?.protocol ?? "no valid URL"} is not followed`);
      }
      url = next;
    } finally {
      agent.destroy();
    }
  }
  throw new FinalError(`more than ${MAX_REDIRECTS} redirects`);
}

function get(url: URL, user: URL, agent: Agent, { settings, signal }: DownloadOptions): Promise<IncomingMessage> {
  const authorization = basicAuthorization(user);
  const headers = { "user-agent": `bulkhead/${VERSION}`, ...(authorization && { authorization }) };
  const target = { protocol: url.protocol, host: hostOf(url), port: portOf(url), path: url.pathname + url.search };
  return new Promise((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const outgoing = request({ ...target, headers, agent, signal }, (answer) => {
      response = answer.on("error", () => undefined);
      resolve(answer);
    });
    const stalled = (): void =>
      void (response ?? outgoing).destroy(new Error(`no data for ${settings.timeout / 1000}s`));
    outgoing.setTimeout(settings.timeout, stalled).on("error", reject).end();
  });
}
