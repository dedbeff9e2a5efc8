import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { GetObjectCommandInput } from "@aws-sdk/client-s3";
import type { ReceiverContext } from "../../component/receiver.js";
import { MAX_TIMER_MS, sleep } from "../../component/sleep.js";
import type { Buckets } from "../../protocols/aws/buckets.js";
import { statusOf } from "../../protocols/aws/errors.js";

type Surroundings = Pick<ReceiverContext, "signal" | "count"> & { readonly buckets: Buckets; readonly stallMs: number };
type Request = GetObjectCommandInput & { readonly Bucket: string };

/** Breaks in a row with no byte between them. */
const MOST_FRUITLESS_BREAKS = 3;
const RESUME_PAUSE_MS = 200;

/** One object's stored bytes. A broken connection is resumed where it broke, and only on the same content. */
export class Download {
  readonly headers: IncomingHttpHeaders;
  readonly #request: Request;
  readonly #around: Surroundings;
  #body: IncomingMessage;
  #begun = false;

  private constructor(request: Request, body: IncomingMessage, around: Surroundings) {
    this.headers = body.headers;
    this.#request = request;
    this.#body = body;
    this.#around = around;
    around.signal.addEventListener("abort", this.close);
  }

  static async open(request: Request, around: Surroundings): Promise<Download> {
    return new Download(request, await get(request, around), around);
  }

  /** Each call starts at the first byte, and ends the one before. */
  async *bytes(): AsyncGenerator<Buffer> {
    const { signal, count } = this.#around;
    const size = Number(this.headers["content-length"]);
    let position = 0;
    if (this.#begun) await this.#resume(position);
    this.#begun = true;
    for (let breaks = 0; ; breaks++) {
      // A server may ignore the range and start again.
      let repeated = this.#body.statusCode === 206 ? 0 : position;
      try {
        const chunks: AsyncIterator<Buffer> = this.#body[Symbol.asyncIterator]();
        for (let next = await this.#next(chunks); !next.done; next = await this.#next(chunks)) {
          const fresh = next.value.subarray(repeated);
          repeated -= next.value.length - fresh.length;
          if (fresh.length === 0) continue;
          position += fresh.length;
          breaks = 0;
          count("bytes_downloaded", fresh.length);
          yield fresh;
        }
        if (position < size) throw new Error(`the answer ended before all ${size} bytes`);
        return;
      } catch (error) {
        signal.throwIfAborted();
        if (position === size) return;
        if (breaks >= MOST_FRUITLESS_BREAKS)
          throw new Error(`the download broke at byte ${position}`, { cause: error });
      }
      count("downloads_resumed");
      await sleep(breaks * RESUME_PAUSE_MS, signal);
      await this.#resume(position);
    }
  }

  readonly close = (): void => {
    this.#around.signal.removeEventListener("abort", this.close);
    this.#body.destroy();
  };

  /** Only waiting for the server counts as a stall, not waiting for room in the queue. */
  async #next(chunks: AsyncIterator<Buffer>): Promise<IteratorResult<Buffer>> {
    const { stallMs, signal } = this.#around;
    signal.throwIfAborted();
    const stalled = (): void => void this.#body.destroy(new Error(`no data for ${stallMs / 1000} s`));
    const timer = setTimeout(stalled, Math.min(stallMs, MAX_TIMER_MS));
    try {
      return await chunks.next();
    } finally {
      clearTimeout(timer);
    }
  }

  async #resume(position: number): Promise<void> {
    const { etag, "last-modified": modified } = this.headers;
    const changed = "the object was replaced while it was being read";
    this.#body.destroy();
    this.#body = await get({ ...this.#request, Range: `bytes=${position}-`, IfMatch: etag }, this.#around).catch(
      (error: unknown) => Promise.reject(statusOf(error) === 412 ? new Error(changed) : error),
    );
    const now = this.#body.headers;
    if (etag === undefined ? now["last-modified"] !== modified : now.etag !== etag) throw new Error(changed);
  }
}

async function get(request: Request, { buckets, signal }: Surroundings): Promise<IncomingMessage> {
  const { Body } = await buckets.call(request.Bucket, (s3, limits) => s3.getObject(request, limits), signal);
  // The SDK passes on the transport's own response.
  return Body as unknown as IncomingMessage;
}
