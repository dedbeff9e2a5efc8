import { isIPv6 } from "node:net";
import type { Secrets, Target } from "../../component/provider.js";
import type { Fields } from "../../component/value.js";
import { withContainerId } from "../../protocols/kubernetes/metadata.js";
import type { KubeNode, KubeObject, Service } from "../../protocols/kubernetes/objects.js";
import type { PodInfo } from "../../protocols/kubernetes/pods.js";
import { bothSpellings } from "../common.js";

/** The pod as a whole, then each run of a container that its status knows of. */
export function podTargets({ pod, fields, containers, related }: PodInfo, secrets: Secrets): Map<string, Target> {
  const { uid, name, namespace } = pod.metadata;
  const address = pod.status?.podIP;
  const common = { group: uid, hints: hintsOf(pod, related.namespace), addresses: address ? [address] : [], secrets };
  const named = containers.flatMap(({ spec }) => spec.ports ?? []).filter((port) => port.name);
  const ports = Object.fromEntries(named.map((port) => [port.name, port.containerPort]));
  const podView = { ...viewOf(pod, fields, related.namespace), host: hostOf(address), ports };
  const podName = `pod ${namespace}/${name}`;
  const targets = new Map<string, Target>();
  const runs = containers.some(({ state }) => state === "running");
  if (containers.some(({ id }) => id !== undefined))
    targets.set(uid, { ...common, name: podName, ended: !runs, views: [podView], fields });

  for (const container of containers) {
    const numbers = [...new Set(container.spec.ports?.map(({ containerPort }) => containerPort))];
    // A run that was over before the status ever showed it as the current one has left a log too.
    for (const id of [container.previousId, container.id]) {
      if (id === undefined) continue;
      const own = withContainerId(container.fields, id);
      const { runtime } = own.container as Fields;
      const older = { id, name: container.name, image: container.spec.image, runtime };
      const view = { ...podView, container: own.container, kubernetes: { ...podView.kubernetes, container: older } };
      targets.set(`${uid}/${id}`, {
        ...common,
        name: `${podName}, container ${container.name}`,
        ended: id !== container.id || container.state !== "running",
        views: numbers.length === 0 ? [view] : numbers.map((port) => ({ ...view, port })),
        fields: own,
        container: container.name,
      });
    }
  }
  return targets;
}

export function nodeTarget(node: KubeNode, fields: Fields): Target {
  const of = (type: string): string[] =>
    (node.status?.addresses ?? []).filter((one) => one.type === type).map(({ address }) => address);
  const addresses = [...of("InternalIP"), ...of("ExternalIP"), ...of("Hostname")];
  const views = [{ ...viewOf(node, fields), host: hostOf(addresses[0]) }];
  return { name: `node ${node.metadata.name}`, ended: false, views, fields, hints: hintsOf(node), addresses };
}

export function serviceTarget(
  service: Service,
  fields: Fields,
  namespace: KubeObject | undefined,
  secrets: Secrets,
): Target {
  const { clusterIP, ports = [], selector } = service.spec ?? {};
  const address = clusterIP && clusterIP !== "None" ? clusterIP : undefined;
  const { kubernetes, ...rest } = viewOf(service, fields, namespace);
  const view = {
    ...rest,
    kubernetes: { ...kubernetes, selectors: bothSpellings(selector) },
    host: hostOf(address),
    ports: Object.fromEntries(ports.filter(({ name }) => name).map(({ name, port }) => [name, port])),
  };
  return {
    name: `service ${service.metadata.namespace}/${service.metadata.name}`,
    ended: false,
    views: ports.length === 0 ? [view] : ports.map(({ port }) => ({ ...view, port })),
    fields,
    hints: hintsOf(service, namespace),
    addresses: address === undefined ? [] : [address],
    secrets,
  };
}

/** Templates see every label and annotation, also those that events leave out. */
function viewOf({ metadata }: KubeObject, fields: Fields, namespace?: KubeObject): Fields & { kubernetes: Fields } {
  const kubernetes = {
    ...(fields.kubernetes as Fields),
    labels: bothSpellings(metadata.labels),
    annotations: bothSpellings(metadata.annotations),
    namespace_labels: bothSpellings(namespace?.metadata.labels),
    namespace_annotations: bothSpellings(namespace?.metadata.annotations),
  };
  return { ...fields, kubernetes };
}

function hintsOf(object: KubeObject, namespace?: KubeObject): NonNullable<Target["hints"]> {
  return [namespace?.metadata.annotations ?? {}, object.metadata.annotations ?? {}];
}

/** In the form that a port can follow. */
function hostOf(address: string | undefined): string | undefined {
  return address && isIPv6(address) ? `[${address}]` : address || undefined;
}
