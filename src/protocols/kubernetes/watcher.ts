import type { IncomingMessage } from "node:http";
import { describeError, errorCode } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { jsonObjects, readJson, StatusError, statusOf } from "../containers/http.js";
import { Mirror } from "../containers/mirror.js";
import { Backoff, RETRY_TIMING, type RetryTiming } from "../containers/retry.js";
import type { ApiClient } from "./client.js";
import { type Kind, type Kinds, keyOf, pathOf, RESOURCES, trim } from "./objects.js";

const PAGE_SIZE = 500;
/** A watch that ends sooner than this, with nothing to say, counts as a failure. */
const HEALTHY_MS = 1000;
/** A busy server gets this many more attempts before those who wait for its objects are told to go on without. */
const PASSING_FAILURES = 3;
/** After this many watches in a row that ended at once with nothing, a list shows what they did not. */
const BARREN_WATCHES = 4;

/** Each part narrows the kinds that it can: `node` pods and nodes, `namespace` all but nodes. */
export interface Scope {
  readonly node?: string | undefined;
  readonly namespace?: string | undefined;
}

export interface WatchTiming extends RetryTiming {
  readonly listMs: number;
  /** The server is asked to end a watch after one to two times this. */
  readonly watchMs: number;
  /** A stream that is silent for this much longer than the server should have kept it open is dead. */
  readonly graceMs: number;
}

export const WATCH_TIMING: WatchTiming = Object.freeze({
  ...RETRY_TIMING,
  listMs: 60_000,
  watchMs: 60_000,
  graceMs: 10_000,
});

/** Where a watch tells of its troubles. */
export interface Health {
  failed(kind: Kind, error: unknown): void;
  working(kind: Kind): void;
}

interface Page {
  readonly metadata?: { readonly resourceVersion?: string; readonly continue?: string };
  readonly items?: readonly unknown[] | null;
}

interface WatchEvent {
  readonly type?: string;
  readonly object?: {
    readonly metadata?: { readonly resourceVersion?: string };
    readonly code?: number;
    readonly message?: string;
    readonly details?: { readonly retryAfterSeconds?: number };
  };
}

/** Whether the server works, and will not serve this request. */
export function isRefusal(error: unknown): boolean {
  return [403, 404, 405].includes(statusOf(error) ?? 0);
}

/** The path and selector of a list. Equal ones are one watch. */
export function targetOf(kind: Kind, { node, namespace }: Scope): string {
  const equals = (field: string, value: string | undefined): string =>
    value ? `fieldSelector=${encodeURIComponent(`${field}=${value.replace(/[\\,=]/g, "\\$&")}`)}&` : "";
  let selector = "";
  if (kind === "pods") selector = equals("spec.nodeName", node);
  else if (kind === "nodes") selector = equals("metadata.name", node);
  else if (kind === "namespaces") selector = equals("metadata.name", namespace);
  return `${pathOf(kind, namespace)}?${selector}`;
}

/** A whole list, page by page, and the version that a watch continues from; empty if the server names none. */
export async function listAll<K extends Kind>(
  client: ApiClient,
  kind: K,
  scope: Scope,
  answerMs: number,
  signal: AbortSignal,
): Promise<{ objects: Map<string, Kinds[K]>; version: string }> {
  const objects = new Map<string, Kinds[K]>();
  const accept = acceptOf(kind, "PartialObjectMetadataList");
  let token = "";
  let expiries = 0;
  for (;;) {
    // A list that outlives its token twice is taken in one piece.
    const paging = expiries >= 2 ? "" : `limit=${PAGE_SIZE}${token && `&continue=${encodeURIComponent(token)}`}`;
    let page: Page;
    try {
      page = await readJson<Page>(await client.open(targetOf(kind, scope) + paging, { accept, answerMs, signal }));
    } catch (error) {
      if (token === "" || statusOf(error) !== 410) throw error;
      expiries++;
      token = "";
      objects.clear();
      continue;
    }
    const version = page.metadata?.resourceVersion ?? "";
    if (!version && !Array.isArray(page.items)) throw new Error("the answer is not a Kubernetes list");
    for (const item of page.items ?? []) {
      const object = trim(kind, item);
      if (object !== undefined) objects.set(keyOf(object.metadata), object);
    }
    token = page.metadata?.continue ?? "";
    if (token === "") return { objects, version };
  }
}

function acceptOf(kind: Kind, as: string): string | undefined {
  return RESOURCES[kind].metadataOnly ? `application/json;as=${as};g=meta.k8s.io;v=v1,application/json` : undefined;
}

/** One list-and-watch. Objects are found by `keyOf`. */
export class Watcher<K extends Kind> extends Mirror<Kinds[K]> {
  readonly #client: ApiClient;
  readonly #kind: K;
  readonly #scope: Scope;
  readonly #timing: WatchTiming;
  readonly #health: Health;
  readonly #stop = new AbortController();
  /** Where the next watch starts; absent when a list has to come first. */
  #version: string | undefined;
  /** A version means nothing to another cluster, which a changed kubeconfig may name. */
  #listedAt: string | undefined;
  #failures = 0;
  #barren = 0;

  constructor(client: ApiClient, kind: K, scope: Scope, timing: WatchTiming, health: Health, logger: Logger) {
    super(logger);
    this.#client = client;
    this.#kind = kind;
    this.#scope = scope;
    this.#timing = timing;
    this.#health = health;
    void this.#run();
  }

  close(): void {
    this.#stop.abort();
    this.settle();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    const backoff = new Backoff(this.#timing);
    while (!signal.aborted) {
      let pause = 0;
      let streaming = false;
      let progressed = (): boolean => false;
      try {
        if (!this.#version) await this.#list();
        const from = this.#version ?? "";
        const response = await this.#openWatch(from);
        if (this.#client.server !== this.#listedAt) {
          response.destroy();
          this.#version = undefined;
          continue;
        }
        const began = performance.now();
        progressed = () => this.#version !== from || performance.now() - began >= HEALTHY_MS;
        streaming = true;
        this.#failures = 0;
        this.state.live = true;
        this.#health.working(this.#kind);
        await this.#follow(jsonObjects<WatchEvent>(response));
        if (progressed()) {
          this.#barren = 0;
          backoff.reset();
          continue;
        }
        if (++this.#barren >= BARREN_WATCHES) this.#version = undefined;
      } catch (error) {
        if (signal.aborted) return;
        if (error instanceof StatusError) pause = error.retryAfterMs ?? 0;
        if (progressed()) backoff.reset();
        this.#recover(error, streaming);
      }
      await backoff.wait(signal, pause);
    }
  }

  #recover(error: unknown, streaming: boolean): void {
    const status = statusOf(error);
    // 504 is a server that has not reached our version: it was restored from a backup, or lags behind another.
    const outdated = this.#version !== undefined && (status === 410 || status === 504);
    // Where only lists are allowed, they keep the mirror fresh.
    if (outdated || isRefusal(error)) this.#version = undefined;
    if (outdated || (streaming && status === undefined)) {
      this.logger.debug(`the watch on ${this.#kind} starts again: ${describeError(error)}`);
      return;
    }
    this.#health.failed(this.#kind, error);
    const passing = status === 429 || (status ?? 0) >= 500 || errorCode(error) === "ECONNRESET";
    if (passing && ++this.#failures <= PASSING_FAILURES) return;
    this.state.live = false;
    this.settle();
  }

  async #list(): Promise<void> {
    const { signal } = this.#stop;
    const { objects, version } = await listAll(this.#client, this.#kind, this.#scope, this.#timing.listMs, signal);
    this.keepOnly(objects);
    for (const object of objects.values()) this.#store(object);
    this.#version = version;
    this.#listedAt = this.#client.server;
    this.state.synced = true;
    this.state.live = true;
    this.settle();
  }

  #openWatch(version: string): Promise<IncomingMessage> {
    const { watchMs, graceMs } = this.#timing;
    const askedMs = watchMs * (1 + Math.random());
    const query = `watch=true&allowWatchBookmarks=true&timeoutSeconds=${Math.ceil(askedMs / 1000)}`;
    const from = version && `&resourceVersion=${encodeURIComponent(version)}`;
    const silenceMs = Math.ceil(askedMs + graceMs);
    return this.#client.open(targetOf(this.#kind, this.#scope) + query + from, {
      accept: acceptOf(this.#kind, "PartialObjectMetadata"),
      // A proxy may hold the headers back until the first event.
      answerMs: silenceMs,
      signal: this.#stop.signal,
    });
  }

  async #follow(events: AsyncIterable<WatchEvent>): Promise<void> {
    for await (const { type, object: raw } of events) {
      if (type === "ERROR") {
        const seconds = raw?.details?.retryAfterSeconds;
        throw new StatusError(raw?.code ?? 500, raw?.message ?? "", seconds && Math.min(seconds, 3600) * 1000);
      }
      const object = type === "BOOKMARK" ? undefined : trim(this.#kind, raw);
      if (object !== undefined) {
        // A deletion carries the final state, which may be the only one that names a short-lived container.
        this.#store(object);
        if (type === "DELETED") this.remove(keyOf(object.metadata));
      }
      this.#version = raw?.metadata?.resourceVersion ?? this.#version;
    }
  }

  #store(object: Kinds[K]): void {
    const key = keyOf(object.metadata);
    // The same name with another uid is another object, as when a stateful set replaces a pod.
    if (this.get(key)?.metadata.uid !== object.metadata.uid) this.remove(key);
    this.put(key, object);
  }
}
