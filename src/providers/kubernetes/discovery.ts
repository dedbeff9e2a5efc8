import { describeError } from "../../component/errors.js";
import type { ProviderContext, Secrets } from "../../component/provider.js";
import { sleep } from "../../component/sleep.js";
import {
  type Cluster,
  type KubeObject,
  MetadataBuilder,
  NO_CLUSTER,
  openCluster,
  openPods,
  type PodInfo,
  type Service,
} from "../../protocols/kubernetes/index.js";
import { follow } from "../common.js";
import type { Options } from "./options.js";
import { nodeTarget, podTargets, serviceTarget } from "./targets.js";

const RETRY_MS = 10_000;
/** How long a new pod waits for its namespace, whose annotations may turn its logs off. */
const RELATED_MS = 1000;

export async function discover(options: Options, context: ProviderContext): Promise<void> {
  const { logger, once, signal } = context;
  const watch = { pod: watchPods, node: watchNodes, service: watchServices }[options.resource];
  for (let first = true; !signal.aborted; first = false) {
    const cluster = await openCluster(context, options);
    try {
      if (cluster === undefined) throw new Error(NO_CLUSTER);
      return await watch(cluster.resource, options, context);
    } catch (error) {
      if (signal.aborted) return;
      logger[first ? "warn" : "debug"](`nothing can be discovered yet: ${describeError(error)}`);
    } finally {
      await cluster?.release();
    }
    if (once) return;
    await sleep(RETRY_MS, signal);
  }
}

function secretsOf(cluster: Cluster, { metadata: { namespace = "" } }: KubeObject): Secrets {
  return { namespace, get: (name, key) => cluster.secret(namespace, name, key) };
}

async function watchPods(cluster: Cluster, options: Options, context: ProviderContext): Promise<void> {
  const lease = await openPods(context, options);
  if (lease === undefined) throw new Error(NO_CLUSTER);
  /** By uid: the keys of each pod's targets, and the pods that wait. */
  const announced = new Map<string, readonly string[]>();
  const waiting = new Map<string, { info: PodInfo; readonly timer: NodeJS.Timeout }>();

  const announce = (info: PodInfo): void => {
    const { uid } = info.pod.metadata;
    clearTimeout(waiting.get(uid)?.timer);
    waiting.delete(uid);
    const targets = podTargets(info, secretsOf(cluster, info.pod));
    for (const [key, target] of targets) context.put(key, target);
    for (const key of announced.get(uid) ?? []) if (!targets.has(key)) context.remove(key);
    announced.set(uid, [...targets.keys()]);
  };
  const deleted = (info: PodInfo): void => {
    const { uid } = info.pod.metadata;
    if (waiting.has(uid)) announce(info);
    for (const key of announced.get(uid) ?? []) context.remove(key);
    announced.delete(uid);
  };
  const changed = (info: PodInfo, previous: PodInfo | undefined): void => {
    const { uid } = info.pod.metadata;
    // A stateful set gives a new pod the old one's name, and a fresh list shows no deletion between them.
    if (previous !== undefined && previous.pod.metadata.uid !== uid) deleted(previous);
    const wait = waiting.get(uid);
    if (info.complete || announced.has(uid) || context.once) announce(info);
    else if (wait !== undefined) wait.info = info;
    else waiting.set(uid, { info, timer: setTimeout(() => announce(waiting.get(uid)?.info ?? info), RELATED_MS) });
  };
  await follow(lease.resource, { changed, deleted }, context);
  for (const { timer } of waiting.values()) clearTimeout(timer);
  await lease.release();
}

async function watchNodes(cluster: Cluster, options: Options, context: ProviderContext): Promise<void> {
  const builder = new MetadataBuilder(options, await cluster.identity(options.use_kubeadm));
  const node = options.scope === "node" ? await cluster.nodeName(options.node || options.host) : undefined;
  const lease = await cluster.watch("nodes", { node });
  await follow(
    lease.resource,
    {
      changed: (one) => context.put(one.metadata.name, nodeTarget(one, builder.object("node", one))),
      deleted: (one) => context.remove(one.metadata.name),
    },
    context,
  );
  await lease.release();
}

async function watchServices(cluster: Cluster, options: Options, context: ProviderContext): Promise<void> {
  const builder = new MetadataBuilder(options, await cluster.identity(options.use_kubeadm));
  const scope = { namespace: options.namespace };
  const services = await cluster.watch("services", scope);
  const { enabled } = options.add_resource_metadata.namespace;
  const namespaces = enabled ? await cluster.watch("namespaces", scope) : undefined;
  const keyOf = ({ metadata }: Service): string => `${metadata.namespace}/${metadata.name}`;
  const changed = (service: Service): void => {
    const namespace = namespaces?.resource.get(service.metadata.namespace ?? "");
    const fields = builder.object("service", service, namespace);
    context.put(keyOf(service), serviceTarget(service, fields, namespace, secretsOf(cluster, service)));
  };
  if (namespaces !== undefined) await follow(namespaces.resource, {}, { ...context, once: true });
  const unsubscribe = namespaces?.resource.subscribe({
    changed({ metadata: { name } }) {
      for (const service of services.resource.values()) if (service.metadata.namespace === name) changed(service);
    },
  });
  await follow(services.resource, { changed, deleted: (service) => context.remove(keyOf(service)) }, context);
  unsubscribe?.();
  await Promise.all([services.release(), namespaces?.release()]);
}
