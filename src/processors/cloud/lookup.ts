import { setMaxListeners } from "node:events";
import { Agent } from "node:http";
import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { MAX_TIMER_MS } from "../../component/sleep.js";
import { type Fields, share } from "../../component/value.js";
import { readText, StatusError, send } from "../../protocols/containers/http.js";
import { createAgent } from "../../protocols/http/agent.js";
import { hostOf, portOf } from "../../protocols/http/options.js";
import type { Target } from "./options.js";
import { fetchCloud } from "./providers.js";

const MAX_ANSWER_BYTES = 2 * 2 ** 20;

/** Asks all the providers at once, and keeps the first good answer. */
export class CloudLookup {
  readonly startedAt = performance.now();
  /** Never rejects. */
  readonly finished: Promise<void>;
  /** The shared `cloud` object, once it is known. */
  cloud: Fields | undefined;
  readonly #stop = new AbortController();
  readonly #timeoutMs: number;
  #closed = false;

  constructor(targets: readonly Target[], timeoutMs: number, logger: Logger) {
    this.#timeoutMs = Math.min(timeoutMs, MAX_TIMER_MS);
    setMaxListeners(0, this.#stop.signal);
    this.finished = this.#run(targets, logger);
  }

  close(): void {
    this.#closed = true;
    this.#stop.abort();
  }

  async #run(targets: readonly Target[], logger: Logger): Promise<void> {
    const timer = setTimeout(() => this.#stop.abort(), this.#timeoutMs);
    try {
      this.cloud = share(await Promise.any(targets.map((target) => this.#ask(target))));
      logger.info(`this machine runs on ${this.cloud.provider}`);
    } catch (error) {
      const reasons = (error as AggregateError).errors.map(describeError).join("; ") || "none is to be asked";
      if (!this.#closed) logger.info(`no cloud provider was found, so events pass without cloud metadata (${reasons})`);
    } finally {
      clearTimeout(timer);
      this.#stop.abort();
    }
  }

  async #ask({ provider, url: address }: Target): Promise<Fields> {
    const url = new URL(address);
    const { signal } = this.#stop;
    // A proxy would answer for its own machine.
    const agent = url.protocol === "https:" ? await createAgent(url, { proxy_disable: true }) : new Agent();
    const origin = { protocol: url.protocol, host: hostOf(url), port: portOf(url), agent, signal };
    try {
      return await fetchCloud(provider, async (path, headers, method) => {
        const request = { ...origin, path: url.pathname.replace(/\/$/, "") + path, headers, method };
        const response = await send(request, { answerMs: this.#timeoutMs });
        if (response.statusCode !== 200) throw new StatusError(response.statusCode ?? 0, "");
        return readText(response, MAX_ANSWER_BYTES);
      });
    } catch (error) {
      throw new Error(
        `${provider}: ${signal.aborted ? `no answer within ${this.#timeoutMs} ms` : describeError(error)}`,
      );
    } finally {
      agent.destroy();
    }
  }
}
