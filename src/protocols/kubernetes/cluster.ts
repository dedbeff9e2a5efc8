import { setMaxListeners } from "node:events";
import { readFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { type Lease, SharedResources } from "../../component/shared-resources.js";
import { statusOf } from "../containers/http.js";
import type { Mirror } from "../containers/mirror.js";
import { locateCluster, type Source } from "./access.js";
import { ApiClient } from "./client.js";
import { type Kind, type Kinds, type Pod, pathOf, segment } from "./objects.js";
import type { ConnectionOptions } from "./options.js";
import {
  type Health,
  isRefusal,
  listAll,
  type Scope,
  targetOf,
  WATCH_TIMING,
  Watcher,
  type WatchTiming,
} from "./watcher.js";

/** The part of a receiver's or processor's context that shared watchers need. */
export interface WatchContext {
  readonly hostShared: SharedResources;
  readonly logger: Logger;
}

export interface ClusterIdentity {
  readonly name?: string | undefined;
  readonly url?: string | undefined;
}

export const NO_CLUSTER =
  "no Kubernetes cluster: kube_config and KUBECONFIG are not set, and no service account is in use";

/**
 * The host's one connection to the cluster that the options name, or `undefined` if they and the environment name
 * none (say `NO_CLUSTER`). Connects to nothing yet, and never fails for a cluster that is down.
 */
export async function openCluster(
  { hostShared, logger }: WatchContext,
  options: ConnectionOptions,
  timing: Partial<WatchTiming> = {},
): Promise<Lease<Cluster> | undefined> {
  const source = locateCluster(options);
  if (source === undefined) return undefined;
  const lease = await hostShared.acquire(
    `kubernetes cluster ${JSON.stringify(source)}`,
    () => new Cluster(source, logger, { ...WATCH_TIMING, listMs: options.sync_period, ...timing }),
  );
  const { qps, burst } = options.kube_client_options;
  if (qps !== undefined) lease.resource.client.limit(qps, burst);
  return lease;
}

export class Cluster {
  readonly client: ApiClient;
  readonly #source: Source;
  readonly #logger: Logger;
  readonly #timing: WatchTiming;
  readonly #watchers = new SharedResources();
  readonly #closed = new AbortController();
  /** The troubles that have been reported and are not over: a refused kind, or "" for the whole server. */
  readonly #troubles = new Set<string>();
  #node: Promise<string> | undefined;

  constructor(source: Source, logger: Logger, timing: WatchTiming) {
    this.client = new ApiClient(source);
    this.#source = source;
    this.#logger = logger;
    this.#timing = timing;
    setMaxListeners(0, this.#closed.signal);
  }

  /** The one watch on that kind and scope. Release it before the cluster. */
  watch<K extends Kind>(kind: K, scope: Scope = {}): Promise<Lease<Mirror<Kinds[K]>>> {
    const health: Health = {
      failed: (what, error) => this.#failed(what, error),
      working: (what) => this.#working(what),
    };
    return this.#watchers.acquire(
      targetOf(kind, scope),
      () => new Watcher(this.client, kind, scope, this.#timing, health, this.#logger),
    );
  }

  /** The text under one key of a secret, or `undefined` if there is no such secret or key. Never cached. */
  async secret(namespace: string, name: string, key: string): Promise<string | undefined> {
    const path = `/api/v1/namespaces/${segment(namespace)}/secrets/${segment(name)}`;
    const value = (await this.client.get<{ data?: Record<string, unknown> }>(path))?.data?.[key];
    return typeof value === "string" ? Buffer.from(value, "base64").toString() : undefined;
  }

  /** The node that this process runs on: as configured, `NODE_NAME`, its pod's, or found by machine id or host name. */
  async nodeName(configured?: string, machineIdFile = "/etc/machine-id"): Promise<string> {
    const given = configured || process.env.NODE_NAME;
    if (given) return given;
    this.#node ??= this.#discoverNode(machineIdFile).catch((error) => {
      this.#node = undefined;
      throw error;
    });
    return this.#node;
  }

  /** For `orchestrator.cluster`. Throws while the credentials cannot be read or the server cannot be reached. */
  async identity(useKubeadm: boolean): Promise<ClusterIdentity> {
    const { name, server } = await this.client.access();
    if (name !== undefined) return { name, url: server.replace(/\/\/[^/]*@/, "//") };
    if (!useKubeadm) return {};
    try {
      const path = "/api/v1/namespaces/kube-system/configmaps/kubeadm-config";
      const text = (await this.client.get<{ data?: Record<string, string> }>(path))?.data?.ClusterConfiguration ?? "";
      const setting = (key: string) => new RegExp(`^${key}: *["']?([^"'\\s]+)`, "m").exec(text)?.[1];
      return { name: setting("clusterName"), url: setting("controlPlaneEndpoint") };
    } catch (error) {
      // Pods are worth having without the cluster's name.
      if ((statusOf(error) ?? 401) !== 401) return {};
      throw error;
    }
  }

  close(): void {
    this.#closed.abort();
    this.client.close();
  }

  async #discoverNode(machineIdFile: string): Promise<string> {
    const read = async (file: string): Promise<string> => (await readFile(file, "utf8").catch(() => "")).trim();
    const refused = (error: unknown): undefined => {
      if (!isRefusal(error)) throw error;
    };
    const directory = "directory" in this.#source ? this.#source.directory : undefined;
    const namespace = directory && (await read(join(directory, "namespace")));
    if (namespace) {
      const path = `${pathOf("pods", namespace)}/${segment(process.env.POD_NAME || hostname())}`;
      const name = (await this.client.get<Pod>(path).catch(refused))?.spec?.nodeName;
      if (name) return name;
    }
    const machineId = await read(machineIdFile);
    const listed = await listAll(this.client, "nodes", {}, this.#timing.listMs, this.#closed.signal).catch(refused);
    const nodes = [...(listed?.objects.values() ?? [])];
    // Unless told otherwise, the kubelet names its node after the host.
    const own =
      nodes.find(({ status }) => machineId && status?.nodeInfo?.machineID === machineId) ??
      nodes.find(({ metadata }) => metadata.name === hostname().toLowerCase());
    if (own !== undefined) return own.metadata.name;
    throw new Error("cannot tell which node this is; set `node` or NODE_NAME, or use `scope: cluster`");
  }

  #failed(kind: Kind, error: unknown): void {
    const trouble = isRefusal(error) ? kind : "";
    const cause =
      statusOf(error) === 403
        ? `not allowed to read Kubernetes ${kind}; grant "list" and "watch" on them`
        : `the Kubernetes API does not serve ${kind}`;
    const message = trouble
      ? `${cause}. Going on without, and trying again`
      : "cannot read from the Kubernetes API, and will keep trying";
    this.#logger[this.#troubles.has(trouble) ? "debug" : "warn"](`${message}: ${describeError(error)}`);
    this.#troubles.add(trouble);
  }

  #working(kind: Kind): void {
    if (this.#troubles.delete("")) this.#logger.info("the Kubernetes API answers now");
    if (this.#troubles.delete(kind)) this.#logger.info(`Kubernetes ${kind} can be read now`);
  }
}
