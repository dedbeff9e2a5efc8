import { Agent, type IncomingMessage } from "node:http";
import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import type { Lease, SharedResources } from "../../component/shared-resources.js";
import { sleep } from "../../component/sleep.js";
import { errorMessage, jsonObjects, readJson, StatusError, send, statusOf } from "../containers/http.js";
import type { Labels } from "../containers/labels.js";
import { Mirror } from "../containers/mirror.js";
import { Backoff, RETRY_TIMING, type RetryTiming } from "../containers/retry.js";
import { createAgent } from "../http/agent.js";
import { hostOf, portOf } from "../http/options.js";
import {
  type Details,
  type DockerContainer,
  fromAttributes,
  fromDetails,
  fromSummary,
  type Summary,
} from "./container.js";
import { type DockerOptions, type Endpoint, endpointOf } from "./options.js";

export interface DockerTiming extends RetryTiming {
  readonly answerMs: number;
  /** A proxy may hold the stream's headers back until the first event. The list waits this long for them. */
  readonly headersMs: number;
  /** The engine sends no heartbeat, so a stream that is silent for this long is replaced. */
  readonly silenceMs: number;
}

const TIMING: DockerTiming = Object.freeze({ ...RETRY_TIMING, answerMs: 10_000, headersMs: 300, silenceMs: 120_000 });
const ACTIONS: readonly string[] = Object.freeze(["create", "start", "die", "destroy", "rename"]);
const HEALTHY_MS = 1000;

interface EngineEvent {
  readonly Type?: string;
  readonly Action?: string;
  readonly Actor?: { readonly ID?: string; readonly Attributes?: Labels | null };
  readonly timeNano?: number;
}

/**
 * The host's one watch on that engine: all its containers, running or not, found by their full id. Returns at once:
 * await `settled` for the first list. Throws only for an address that is not valid.
 */
export function openDocker(
  context: { readonly hostShared: SharedResources; readonly logger: Logger },
  options: DockerOptions,
  timing: Partial<DockerTiming> = {},
): Promise<Lease<Mirror<DockerContainer>>> {
  const endpoint = endpointOf(options);
  return context.hostShared.acquire(
    `docker engine ${JSON.stringify(endpoint)}`,
    () => new DockerWatcher(endpoint, { ...TIMING, ...timing }, context.logger),
  );
}

class DockerWatcher extends Mirror<DockerContainer> {
  readonly #endpoint: Endpoint;
  readonly #timing: DockerTiming;
  readonly #stop = new AbortController();
  #agent: Agent | undefined;
  /** The engine's time, in nanoseconds, up to which its events have been read. */
  #readUntil: number | undefined;
  /** The events of the last millisecond, which a new stream repeats. */
  readonly #recent = new Map<string, number>();

  constructor(endpoint: Endpoint, timing: DockerTiming, logger: Logger) {
    super(logger);
    this.#endpoint = endpoint;
    this.#timing = timing;
    void this.#run();
  }

  close(): void {
    this.#stop.abort();
    this.#agent?.destroy();
    this.settle();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    const backoff = new Backoff(this.#timing);
    const address = "socket" in this.#endpoint ? `unix://${this.#endpoint.socket}` : this.#endpoint.url;
    let reported = false;
    while (!signal.aborted) {
      let began: number | undefined;
      let listed = false;
      try {
        // The stream comes first, so that nothing falls between it and the list.
        const opening = this.#openEvents();
        const answered = Promise.allSettled([opening]).then(() => true);
        const prompt = await Promise.race([answered, sleep(this.#timing.headersMs, signal)]);
        await this.#list();
        listed = true;
        if (!prompt) began = performance.now();
        const events = await opening;
        if (!prompt) await this.#list();
        began ??= performance.now();
        if (reported) this.logger.info(`Docker at ${address} answers now`);
        reported = false;
        for await (const event of jsonObjects<EngineEvent>(events)) await this.#handle(event);
      } catch (error) {
        if (signal.aborted) break;
        if (began !== undefined && statusOf(error) === undefined) {
          this.logger.debug(`Docker's events are asked for again: ${describeError(error)}`);
        } else {
          const message = listed
            ? `cannot follow the events of Docker at ${address}, so containers are only listed from time to time`
            : `cannot reach Docker at ${address}, and will keep trying`;
          this.logger[reported ? "debug" : "warn"](`${message}: ${describeError(error)}`);
          reported = true;
          this.state.live = false;
        }
      }
      // Certificates are read again for the next attempt.
      this.#agent?.destroy();
      this.#agent = undefined;
      this.settle();
      if (began !== undefined && performance.now() - began >= HEALTHY_MS) backoff.reset();
      await backoff.wait(signal);
    }
    this.#agent?.destroy();
  }

  async #openEvents(): Promise<IncomingMessage> {
    const filters = encodeURIComponent(JSON.stringify({ type: ["container"], event: ACTIONS }));
    // A double holds such a time to a quarter of a microsecond only, so the stream starts a little early.
    const micros = this.#readUntil === undefined ? undefined : Math.floor(this.#readUntil / 1000) - 2;
    const since =
      micros === undefined ? "" : `&since=${Math.floor(micros / 1e6)}.${`${micros % 1e6}`.padStart(6, "0")}000`;
    const response = await this.#get(`/events?filters=${filters}${since}`, this.#timing.silenceMs);
    this.#readUntil ??= (Date.parse(response.headers.date ?? "") || Date.now()) * 1e6;
    return response;
  }

  async #list(): Promise<void> {
    const summaries = await readJson<Summary[]>(await this.#get("/containers/json?all=1"));
    if (!Array.isArray(summaries)) throw new Error("the answer is not a list of containers");
    const listed = new Map(summaries.map((summary) => [summary.Id, fromSummary(summary)]));
    this.keepOnly(listed);
    for (const [id, container] of listed) {
      const known = this.get(id);
      // Once its tag has moved on, a list names an image by its digest.
      this.put(id, known?.image ? { ...container, image: known.image } : container);
    }
    this.state.synced = true;
    this.state.live = true;
    this.settle();
  }

  async #handle({ Type, Action = "", Actor, timeNano }: EngineEvent): Promise<void> {
    const id = Actor?.ID;
    if (Type !== "container" || !id || !ACTIONS.includes(Action)) return;
    if (timeNano !== undefined && this.#isRepeat(`${timeNano} ${Action} ${id}`, timeNano)) return;
    const known = this.get(id);
    const told = fromAttributes(id, Actor.Attributes ?? {}, Action === "start");
    if (Action === "destroy") this.remove(id);
    else if (Action === "create") this.put(id, known ?? told);
    else if (Action === "rename") this.put(id, { ...(known ?? told), name: told.name });
    else if (Action === "die") this.put(id, { ...(known ?? told), running: false });
    else this.put(id, (await this.#inspect(id)) ?? { ...(known ?? told), running: true });
  }

  #isRepeat(key: string, time: number): boolean {
    if (this.#recent.has(key)) return true;
    for (const [old, at] of this.#recent) if (Math.abs(time - at) > 1e6) this.#recent.delete(old);
    this.#recent.set(key, time);
    this.#readUntil = time;
    return false;
  }

  async #inspect(id: string): Promise<DockerContainer | undefined> {
    try {
      return fromDetails(
        id,
        await readJson<Details>(await this.#get(`/containers/${encodeURIComponent(id)}/json`)),
        true,
      );
    } catch (error) {
      if (statusOf(error) !== 404 && !this.#stop.signal.aborted) {
        this.logger.warn(`cannot inspect the container ${id}, so its addresses are unknown: ${describeError(error)}`);
      }
      return undefined;
    }
  }

  async #get(path: string, silenceMs = this.#timing.answerMs): Promise<IncomingMessage> {
    const endpoint = this.#endpoint;
    let target: object;
    if ("socket" in endpoint) {
      this.#agent ??= new Agent({ keepAlive: true });
      target = { socketPath: endpoint.socket };
    } else {
      const url = new URL(endpoint.url);
      const agent = this.#agent ?? (await createAgent(url, { ...endpoint.tls, proxy_disable: true }));
      this.#agent ??= agent;
      target = { protocol: url.protocol, host: hostOf(url), port: portOf(url) };
    }
    const request = { ...target, path, agent: this.#agent, signal: this.#stop.signal };
    const response = await send(request, { answerMs: Math.max(this.#timing.answerMs, silenceMs), silenceMs });
    if (response.statusCode === 200) return response;
    throw new StatusError(response.statusCode ?? 0, await errorMessage(response));
  }
}
