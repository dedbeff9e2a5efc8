import { type Fields, getOwn, isFields, mergeFields, type Value } from "../../../component/value.js";
import type { KubeNode, PodContainer, PodInfo } from "../../../protocols/kubernetes/index.js";
import { below, fraction } from "../fields.js";
import { parseQuantity } from "./quantity.js";

/** Turns a kubelet's summary into events. Whatever the kubelet leaves out, the events leave out. */

/** What the API server has told. */
export interface Known {
  node(name: string): { readonly node: KubeNode; readonly fields: Fields | undefined } | undefined;
  pod(namespace: string, name: string, uid: string | undefined): PodInfo | undefined;
}

/** In cores and bytes. */
interface Amounts {
  readonly cpu: number | undefined;
  readonly memory: number | undefined;
}

export function nodeEvents(summary: Fields, known: Known): Fields[] {
  const { node } = summary;
  const name = textAt(node, "nodeName");
  const fields = below("kubernetes.node", {
    name,
    ...usageOf(node),
    ...networkOf(node),
    ...diskOf("fs", at(node, "fs")),
    ...diskOf("runtime.imagefs", at(node, "runtime", "imageFs"), false),
  });
  return [withMetadata(fields, known.node(name ?? "")?.fields)];
}

export function podEvents(summary: Fields, known: Known): Fields[] {
  return podsOf(summary, known).map(({ stats, containers, identity, info, allocatable }) => {
    const sum = (...path: string[]): number | undefined => {
      const parts = containers.flatMap((container) => amountAt(container, ...path) ?? []);
      return parts.length > 0 ? parts.reduce((total, part) => total + part) : amountAt(stats, ...path);
    };
    const nanocores = sum("cpu", "usageNanoCores");
    const workingSet = sum("memory", "workingSetBytes");
    // Windows has only the working set.
    const used = sum("memory", "usageBytes") || workingSet;
    const limit = podLimit(info, allocatable);
    const pod = below("pod", {
      uid: textAt(stats, "podRef", "uid"),
      start_time: textAt(stats, "startTime"),
      "cpu.usage.nanocores": nanocores,
      "memory.usage.bytes": used,
      "memory.available.bytes": sum("memory", "availableBytes"),
      "memory.working_set.bytes": workingSet,
      "memory.working_set.limit.pct": share(workingSet, limit.memory),
      "memory.rss.bytes": sum("memory", "rssBytes"),
      "memory.page_faults": sum("memory", "pageFaults"),
      "memory.major_page_faults": sum("memory", "majorPageFaults"),
      ...sharesOf(nanocores, used, allocatable, limit),
      ...networkOf(stats),
    });
    return withMetadata(below("kubernetes", { ...identity, ...pod }), info?.fields);
  });
}

export function containerEvents(summary: Fields, known: Known): Fields[] {
  return podsOf(summary, known).flatMap(({ containers, identity, info, allocatable }) =>
    containers.map((stats) => {
      const name = textAt(stats, "name");
      const described = info?.containers.find((container) => container.name === name);
      const own = limitOf(described);
      const limit = described && {
        cpu: least(own.cpu, allocatable.cpu),
        memory: least(own.memory, allocatable.memory),
      };
      const nanocores = amountAt(stats, "cpu", "usageNanoCores");
      const container = below("container", {
        name,
        ...usageOf(stats),
        ...sharesOf(nanocores, amountAt(stats, "memory", "usageBytes"), allocatable, limit),
        "memory.workingset.limit.pct": share(amountAt(stats, "memory", "workingSetBytes"), limit?.memory),
        ...diskOf("rootfs", at(stats, "rootfs"), false),
        "rootfs.inodes.used": countAt(stats, "rootfs", "inodesUsed"),
        ...diskOf("logs", at(stats, "logs")),
      });
      return withMetadata(below("kubernetes", { ...identity, ...container }), described?.fields ?? info?.fields);
    }),
  );
}

function podsOf(summary: Fields, known: Known) {
  const nodeName = textAt(summary.node, "nodeName");
  const allocatable = amountsOf(known.node(nodeName ?? "")?.node.status?.allocatable);
  return listAt(summary, "pods").map((stats) => {
    const [namespace, name, uid] = ["namespace", "name", "uid"].map((key) => textAt(stats, "podRef", key));
    const identity: Fields = { namespace, "node.name": nodeName, "pod.name": name };
    const info = known.pod(namespace ?? "", name ?? "", uid);
    return { stats, containers: listAt(stats, "containers"), identity, info, allocatable };
  });
}

function usageOf(stats: Value | undefined): Fields {
  return {
    start_time: textAt(stats, "startTime"),
    "cpu.usage.nanocores": countAt(stats, "cpu", "usageNanoCores"),
    "cpu.usage.core.ns": countAt(stats, "cpu", "usageCoreNanoSeconds"),
    "memory.available.bytes": countAt(stats, "memory", "availableBytes"),
    "memory.usage.bytes": countAt(stats, "memory", "usageBytes"),
    "memory.workingset.bytes": countAt(stats, "memory", "workingSetBytes"),
    "memory.rss.bytes": countAt(stats, "memory", "rssBytes"),
    "memory.pagefaults": countAt(stats, "memory", "pageFaults"),
    "memory.majorpagefaults": countAt(stats, "memory", "majorPageFaults"),
  };
}

function networkOf(stats: Value | undefined): Fields {
  return {
    "network.rx.bytes": countAt(stats, "network", "rxBytes"),
    "network.rx.errors": countAt(stats, "network", "rxErrors"),
    "network.tx.bytes": countAt(stats, "network", "txBytes"),
    "network.tx.errors": countAt(stats, "network", "txErrors"),
  };
}

function diskOf(name: string, disk: Value | undefined, inodes = true): Fields {
  return {
    [`${name}.available.bytes`]: countAt(disk, "availableBytes"),
    [`${name}.capacity.bytes`]: countAt(disk, "capacityBytes"),
    [`${name}.used.bytes`]: countAt(disk, "usedBytes"),
    ...(inodes && {
      [`${name}.inodes.count`]: countAt(disk, "inodes"),
      [`${name}.inodes.free`]: countAt(disk, "inodesFree"),
      [`${name}.inodes.used`]: countAt(disk, "inodesUsed"),
    }),
  };
}

function sharesOf(nanocores: number | undefined, bytes: number | undefined, node: Amounts, limit?: Amounts): Fields {
  const cores = nanocores && nanocores / 1e9;
  return {
    "cpu.usage.node.pct": share(cores, node.cpu),
    "cpu.usage.limit.pct": share(cores, limit?.cpu),
    "memory.usage.node.pct": share(bytes, node.memory),
    "memory.usage.limit.pct": share(bytes, limit?.memory),
  };
}

/** An idle container uses a millionth of a large node. */
function share(part: number | undefined, whole: number | undefined): number | undefined {
  return fraction(part, whole, 9);
}

/** A pod has a limit only if each of its containers has one. Init containers count while they run, as sidecars do. */
function podLimit(info: PodInfo | undefined, allocatable: Amounts): Amounts {
  const limits = (info?.containers ?? [])
    .filter(({ role, state }) => role === "container" || (role === "init" && state === "running"))
    .map(limitOf);
  const total = (kind: keyof Amounts): number | undefined => {
    if (limits.length === 0 || limits.some((limit) => !limit[kind])) return undefined;
    const sum = limits.reduce((sum, limit) => sum + (limit[kind] ?? 0), 0);
    return least(sum, allocatable[kind]);
  };
  return { cpu: total("cpu"), memory: total("memory") };
}

function limitOf(container: PodContainer | undefined): Amounts {
  return amountsOf(container?.spec.resources?.limits);
}

function amountsOf(resources: Readonly<Record<string, string>> | undefined): Amounts {
  return { cpu: parseQuantity(resources?.cpu), memory: parseQuantity(resources?.memory) };
}

function least(one: number | undefined, other: number | undefined): number | undefined {
  return one && other ? Math.min(one, other) : one || other;
}

/** The API server's word wins, so that a static pod has the uid that its logs have. */
function withMetadata(fields: Fields, metadata: Fields | undefined): Fields {
  if (metadata !== undefined) mergeFields(fields, metadata, true);
  return fields;
}

function at(value: Value | undefined, ...path: string[]): Value | undefined {
  return path.reduce((node: Value | undefined, key) => (isFields(node) ? getOwn(node, key) : undefined), value);
}

function textAt(value: Value | undefined, ...path: string[]): string | undefined {
  const found = at(value, ...path);
  return typeof found === "string" ? found : undefined;
}

function countAt(value: Value | undefined, ...path: string[]): number | bigint | undefined {
  const found = at(value, ...path);
  return typeof found === "number" || typeof found === "bigint" ? found : undefined;
}

function amountAt(value: Value | undefined, ...path: string[]): number | undefined {
  const found = countAt(value, ...path);
  return found === undefined ? undefined : Number(found);
}

function listAt(value: Value | undefined, key: string): Fields[] {
  const found = at(value, key);
  return Array.isArray(found) ? found.filter(isFields) : [];
}
