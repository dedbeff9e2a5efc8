import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import type { Lease } from "../../component/shared-resources.js";
import { type Listener, Mirror } from "../containers/mirror.js";
import { Backoff } from "../containers/retry.js";
import { locateCluster } from "./access.js";
import { type Cluster, openCluster, type WatchContext } from "./cluster.js";
import { type DescribedPod, MetadataBuilder, type Related } from "./metadata.js";
import { controllerOf, type Kind, type Kinds, type KubeObject, keyOf, type Pod } from "./objects.js";
import { metadataOptions, type PodOptions } from "./options.js";
import type { Scope } from "./watcher.js";

export interface PodInfo extends DescribedPod {
  readonly related: Related;
  /** False while a watched object around the pod, such as its new namespace, has not arrived. An update follows. */
  readonly complete: boolean;
}

type Relation = keyof Related;

const KEY_OF_RELATED: Readonly<Record<Relation, (pod: Pod) => string | undefined>> = Object.freeze({
  node: (pod) => pod.spec?.nodeName,
  namespace: (pod) => pod.metadata.namespace,
  replicaset: (pod) => ownerKey(pod, "ReplicaSet"),
  job: (pod) => ownerKey(pod, "Job"),
});

function ownerKey(pod: Pod, kind: string): string | undefined {
  const name = controllerOf(pod, kind);
  return name && keyOf({ name, namespace: pod.metadata.namespace });
}

/** Equal for options that yield the same pods with the same fields. */
export function podsKey(options: PodOptions): string {
  const metadata = Object.keys(metadataOptions()).map((key) => options[key as keyof PodOptions]);
  const node = options.scope === "node" ? options.node || options.host || "" : null;
  return JSON.stringify([locateCluster(options), node, options.namespace || "", metadata]);
}

/**
 * The pods in scope with their metadata, found by `keyOf`; or `undefined` if no cluster is configured. Returns at once:
 * await `settled` for the first list. Users with equal options share the metadata, and all share the watches.
 */
export async function openPods(context: WatchContext, options: PodOptions): Promise<Lease<PodFeed> | undefined> {
  const cluster = await openCluster(context, options);
  if (cluster === undefined) return undefined;
  const feed = await context.hostShared.acquire(
    `kubernetes pods ${podsKey(options)}`,
    () => new PodFeed(cluster.resource, options, context.logger),
  );
  return { resource: feed.resource, release: () => feed.release().finally(() => cluster.release()) };
}

export class PodFeed extends Mirror<PodInfo> {
  readonly cluster: Cluster;
  /** With `scope: node`, the node's name once it is known. */
  node: string | undefined;
  readonly #options: PodOptions;
  readonly #stop = new AbortController();
  readonly #leases: Promise<Lease<unknown>>[] = [];
  readonly #unsubscribes: (() => void)[] = [];
  readonly #around = new Map<Relation, Mirror<KubeObject>>();
  #pods: Mirror<Pod> | undefined;

  constructor(cluster: Cluster, options: PodOptions, logger: Logger) {
    super(logger);
    this.cluster = cluster;
    this.#options = options;
    this.#start()
      .catch((error) => logger.error(`cannot watch pods: ${describeError(error)}`))
      .finally(() => this.settle());
  }

  override get synced(): boolean {
    return this.#pods?.synced ?? false;
  }

  override get live(): boolean {
    return this.#pods?.live ?? false;
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.settle();
    for (const unsubscribe of this.#unsubscribes) unsubscribe();
    await Promise.allSettled(this.#leases.map(async (lease) => (await lease).release()));
  }

  async #start(): Promise<void> {
    const { signal } = this.#stop;
    const builder = await this.#prepare();
    if (builder === undefined || signal.aborted) return;
    const scope = { node: this.node, namespace: this.#options.namespace };
    const { node, namespace, deployment, cronjob } = this.#options.add_resource_metadata;
    const wanted = [
      ["node", "nodes", node.enabled],
      ["namespace", "namespaces", namespace.enabled],
      ["replicaset", "replicasets", deployment],
      ["job", "jobs", cronjob],
    ] as const;
    /** The pods that went while the objects around them were being listed. They may have left logs. */
    let brief: Pod[] | undefined = [];
    const [pods] = await Promise.all([
      this.#watch("pods", scope, { deleted: (pod) => brief?.push(pod) }),
      ...wanted.map(async ([relation, kind, on]) => on && this.#around.set(relation, await this.#watch(kind, scope))),
    ]);
    if (signal.aborted) return;
    const nodes = this.#around.get("node");
    if (this.node && nodes?.synced && nodes.get(this.node) === undefined && pods.values().next().done) {
      this.logger.warn(`the cluster has no node "${this.node}", and so no pods on it; check \`node\` or NODE_NAME`);
    }

    for (const [relation, mirror] of this.#around) {
      const changed = (object: KubeObject): void => {
        const key = keyOf(object.metadata);
        for (const { pod } of this.values()) if (KEY_OF_RELATED[relation](pod) === key) this.#describe(builder, pod);
      };
      this.#unsubscribes.push(mirror.subscribe({ changed }));
    }
    this.#pods = pods;
    for (const pod of brief) {
      this.#describe(builder, pod);
      this.remove(keyOf(pod.metadata));
    }
    brief = undefined;
    this.#unsubscribes.push(
      pods.subscribe({
        changed: (pod) => this.#describe(builder, pod),
        deleted: (pod) => this.remove(keyOf(pod.metadata)),
      }),
    );
  }

  /** Finds the node and the cluster's name, for as long as that takes. */
  async #prepare(): Promise<MetadataBuilder | undefined> {
    const options = this.#options;
    const { signal } = this.#stop;
    const backoff = new Backoff();
    for (let first = true; !signal.aborted; first = false) {
      try {
        const identity = await this.cluster.identity(options.use_kubeadm);
        if (options.scope === "node") this.node = await this.cluster.nodeName(options.node || options.host);
        if (!first) this.logger.info("the Kubernetes cluster is there now");
        return new MetadataBuilder(options, identity);
      } catch (error) {
        if (signal.aborted) break;
        this.logger[first ? "warn" : "debug"](`cannot watch pods, and will keep trying: ${describeError(error)}`);
        this.settle();
        await backoff.wait(signal);
      }
    }
    return undefined;
  }

  async #watch<K extends Kind>(kind: K, scope: Scope, early?: Listener<Kinds[K]>): Promise<Mirror<Kinds[K]>> {
    const lease = this.cluster.watch(kind, scope);
    this.#leases.push(lease);
    const { resource } = await lease;
    if (early !== undefined && !this.#stop.signal.aborted) this.#unsubscribes.push(resource.subscribe(early));
    await resource.settled;
    return resource;
  }

  #describe(builder: MetadataBuilder, pod: Pod): void {
    const before = this.get(keyOf(pod.metadata));
    const related: { -readonly [R in Relation]?: KubeObject | undefined } = {};
    let complete = true;
    for (const [relation, mirror] of this.#around) {
      const key = KEY_OF_RELATED[relation](pod);
      if (key === undefined) continue;
      // A replica set is deleted before its pods are, whose last lines still belong to the deployment.
      related[relation] = mirror.get(key) ?? before?.related[relation];
      if (related[relation] === undefined && mirror.live) complete = false;
    }
    this.put(keyOf(pod.metadata), { ...builder.pod(pod, related), related, complete });
  }
}
