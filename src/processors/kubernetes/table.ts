import type { ProcessorContext } from "../../component/processor.js";
import type { Fields } from "../../component/value.js";
import {
  keyOf,
  NO_CLUSTER,
  openPods,
  type PodInfo,
  podsKey,
  withContainerId,
} from "../../protocols/kubernetes/index.js";
import { ContainerTable } from "../container-table.js";
import { runKey } from "./matchers.js";
import { type Indexer, indexersOf, type Options } from "./options.js";

/** The host's one table for these options. It has no `table` if no cluster is configured. */
export function openTable(context: ProcessorContext, options: Options) {
  const indexers = indexersOf(options);
  const key = `add_kubernetes_metadata ${JSON.stringify([...indexers, options.cleanup_timeout])} ${podsKey(options)}`;
  return context.hostShared.acquire(key, async () => {
    const pods = await openPods(context, options);
    if (pods === undefined) {
      context.logger.info(`${NO_CLUSTER}; events pass without Kubernetes metadata`);
      return { table: undefined, close: () => undefined };
    }
    const table = new ContainerTable(pods.resource, options.cleanup_timeout);
    const unsubscribe = pods.resource.subscribe({
      changed: (info) => table.set(info.pod.metadata.uid, keysOf(info, indexers), info.complete),
      deleted: (info) => table.retire(info.pod.metadata.uid),
    });
    const close = (): Promise<void> => {
      unsubscribe();
      table.close();
      return pods.release();
    };
    return { table, close };
  });
}

function keysOf({ pod, fields, containers }: PodInfo, indexers: ReadonlySet<Indexer>): Map<string, Fields> {
  const keys = new Map<string, Fields>();
  const { uid, annotations } = pod.metadata;
  // The files of a static pod are named after the kubelet's uid for it, which its mirror in the API only notes.
  const uids = [uid, annotations?.["kubernetes.io/config.mirror"] ?? uid];
  if (indexers.has("pod_name")) keys.set(keyOf(pod.metadata), fields);
  if (indexers.has("pod_uid")) for (const one of uids) keys.set(one, fields);
  // A pod that has ended still shows its address, which another may have by now.
  const ip = ["Succeeded", "Failed"].includes(pod.status?.phase ?? "") ? undefined : pod.status?.podIP;
  if (indexers.has("ip_port") && ip) {
    keys.set(ip, fields);
    for (const container of containers) {
      for (const { containerPort } of container.spec.ports ?? []) {
        keys.set(`${ip}:${containerPort}`, container.fields);
        if (ip.includes(":")) keys.set(`[${ip}]:${containerPort}`, container.fields);
      }
    }
  }
  if (!indexers.has("container")) return keys;
  for (const container of containers) {
    const { name, id, previousId, restartCount } = container;
    const add = (runId: string, restarts: number): void => {
      const ofRun = withContainerId(container.fields, runId);
      keys.set(runId, ofRun);
      for (const one of uids) keys.set(runKey(one, name, restarts), ofRun);
    };
    // While a container waits to be restarted, its last run is still the current one.
    if (previousId !== undefined && previousId !== id)
      add(previousId, id === undefined ? restartCount : restartCount - 1);
    if (id !== undefined) add(id, restartCount);
  }
  return keys;
}
