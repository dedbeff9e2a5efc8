import type { Lease } from "../../../component/shared-resources.js";
import { sleep } from "../../../component/sleep.js";
import {
  type KubeNode,
  keyOf,
  MetadataBuilder,
  type Mirror,
  NO_CLUSTER,
  openPods,
  type PodFeed,
  type PodInfo,
  type WatchContext,
} from "../../../protocols/kubernetes/index.js";
import type { PodOptions } from "../../../protocols/kubernetes/options.js";
import type { Known } from "./summary.js";

/** On the API server's copy of a static pod: the uid that the kubelet knows it by. */
const MIRROR_OF = "kubernetes.io/config.mirror";

/** Looks pods and nodes up in the host's shared watchers. Until it is opened, it knows none. */
export class Enricher implements Known {
  readonly #options: PodOptions;
  #pods: Lease<PodFeed> | undefined;
  #nodes: Lease<Mirror<KubeNode>> | undefined;
  #builder: MetadataBuilder | undefined;
  #catchingUp: Promise<void> | undefined;
  #closed = false;

  constructor(options: PodOptions) {
    this.#options = options;
  }

  async open(context: WatchContext): Promise<void> {
    this.#pods = await openPods(context, this.#options);
    if (this.#pods === undefined) context.logger.warn(`${NO_CLUSTER}; metrics will have no labels or percentages`);
  }

  /** Waits for the first lists, but no longer than `ms`. */
  async settled(ms: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const over = new AbortController();
    const end = (): void => over.abort();
    signal.addEventListener("abort", end);
    void this.catchUp().then(end);
    await sleep(ms, over.signal);
    signal.removeEventListener("abort", end);
  }

  /** The node's and the cluster's names may become known late. Never rejects; the watchers report their troubles. */
  catchUp(): Promise<void> {
    this.#catchingUp ??= this.#catchUp()
      .catch(() => undefined)
      .finally(() => {
        this.#catchingUp = undefined;
      });
    return this.#catchingUp;
  }

  node(name: string): ReturnType<Known["node"]> {
    const node = this.#nodes?.resource.get(name);
    return node && { node, fields: this.#builder?.object("node", node) };
  }

  pod(namespace: string, name: string, uid: string | undefined): PodInfo | undefined {
    const info = this.#pods?.resource.get(keyOf({ name, namespace }));
    const metadata = info?.pod.metadata;
    // A stateful set gives a new pod the name of the old one.
    return uid === undefined || uid === metadata?.uid || uid === metadata?.annotations?.[MIRROR_OF] ? info : undefined;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#nodes?.release();
    await this.#pods?.release();
  }

  async #catchUp(): Promise<void> {
    const feed = this.#pods?.resource;
    await feed?.settled;
    if (feed === undefined || this.#closed || (this.#options.scope === "node" && feed.node === undefined)) return;
    this.#nodes ??= await feed.cluster.watch("nodes", { node: feed.node });
    if (this.#closed) return this.#nodes.release();
    this.#builder ??= new MetadataBuilder(this.#options, await feed.cluster.identity(this.#options.use_kubeadm));
    await this.#nodes.resource.settled;
  }
}
