import { compilePattern } from "../../component/pattern/pattern.js";
import { type Fields, share } from "../../component/value.js";
import { defined, labelFields } from "../containers/labels.js";
import type { ClusterIdentity } from "./cluster.js";
import { type ContainerSpec, controllerOf, type KubeNode, type KubeObject, type Pod } from "./objects.js";
import type { FilterOptions, MetadataOptions } from "./options.js";

const CONTROLLERS = ["Deployment", "ReplicaSet", "StatefulSet", "DaemonSet", "Job", "CronJob"] as const;

/** The objects around a pod, as far as they are watched and known. */
export interface Related {
  readonly node?: KubeNode | undefined;
  readonly namespace?: KubeObject | undefined;
  readonly replicaset?: KubeObject | undefined;
  readonly job?: KubeObject | undefined;
}

export interface PodContainer {
  readonly name: string;
  readonly role: "container" | "init" | "ephemeral";
  readonly spec: ContainerSpec;
  /** Without the runtime's prefix. Absent until the container has been created. */
  readonly id: string | undefined;
  /** The id before the last restart. */
  readonly previousId: string | undefined;
  readonly restartCount: number;
  readonly state: "waiting" | "running" | "terminated";
  /** Shared top-level fields for its events: `kubernetes`, `container` and perhaps `orchestrator`. */
  readonly fields: Fields;
}

export interface DescribedPod {
  readonly pod: Pod;
  /** Shared top-level fields for events of the pod as a whole: `kubernetes` and perhaps `orchestrator`. */
  readonly fields: Fields;
  readonly containers: readonly PodContainer[];
}

type Filter = (object: KubeObject) => { labels: Fields | undefined; annotations: Fields | undefined };

/** Turns objects of the API into shared fields under Beats' names. */
export class MetadataBuilder {
  readonly #own: Filter;
  readonly #node: (node: KubeNode) => Fields;
  readonly #namespace: (namespace: KubeObject) => Fields;
  readonly #root: Fields;

  constructor(options: MetadataOptions, identity: ClusterIdentity = {}) {
    this.#own = filterOf(options);
    const ofNode = filterOf(options.add_resource_metadata.node);
    const ofNamespace = filterOf(options.add_resource_metadata.namespace);
    this.#node = remembered((node: KubeNode) => {
      const hostname = node.status?.addresses?.find(({ type }) => type === "Hostname")?.address;
      return { name: node.metadata.name, uid: node.metadata.uid, hostname, ...ofNode(node) };
    });
    this.#namespace = remembered((namespace) => {
      const { labels, annotations } = ofNamespace(namespace);
      return { namespace_uid: namespace.metadata.uid, namespace_labels: labels, namespace_annotations: annotations };
    });
    const cluster = defined({ name: identity.name, url: identity.url });
    this.#root = Object.keys(cluster).length > 0 ? share({ orchestrator: { cluster } }) : {};
  }

  pod(pod: Pod, related: Related = {}): DescribedPod {
    const nodeName = pod.spec?.nodeName;
    const named = (name: string | undefined): Fields | undefined => (name ? { name } : undefined);
    const kubernetes = this.#kubernetes("pod", pod, related.namespace, { ip: pod.status?.podIP });
    kubernetes.node = related.node ? this.#node(related.node) : named(nodeName);
    kubernetes.deployment ??= named(controllerOf(related.replicaset, "Deployment"));
    kubernetes.cronjob ??= named(controllerOf(related.job, "CronJob"));
    const fields = share({ kubernetes: defined(kubernetes), ...this.#root });
    return { pod, fields, containers: containersOf(pod, fields) };
  }

  /** The top-level fields for any other object; `name` is its key below `kubernetes`, such as `service` or `node`. */
  object(name: string, object: KubeObject, namespace?: KubeObject): Fields {
    return share({ kubernetes: defined(this.#kubernetes(name, object, namespace, {})), ...this.#root });
  }

  #kubernetes(name: string, object: KubeObject, namespace: KubeObject | undefined, more: Fields): Fields {
    const { metadata } = object;
    const fields: Fields = {
      [name]: defined({ name: metadata.name, uid: metadata.uid, ...more }),
      namespace: metadata.namespace,
      ...(namespace && this.#namespace(namespace)),
      ...this.#own(object),
    };
    for (const kind of CONTROLLERS) {
      const owner = controllerOf(object, kind);
      if (owner !== undefined) fields[kind.toLowerCase()] = { name: owner };
    }
    return fields;
  }
}

/** The fields of one run of a container: `fields` as they are, with another id. */
export function withContainerId(fields: Fields, id: string | undefined): Fields {
  const container = fields.container as Fields;
  return container.id === id ? fields : share({ ...fields, container: defined({ ...container, id }) });
}

function containersOf({ spec, status }: Pod, podFields: Fields): PodContainer[] {
  const groups = [
    ["init", spec?.initContainers, status?.initContainerStatuses],
    ["container", spec?.containers, status?.containerStatuses],
    ["ephemeral", spec?.ephemeralContainers, status?.ephemeralContainerStatuses],
  ] as const;
  return groups.flatMap(([role, specs, statuses]) =>
    (specs ?? []).map((spec): PodContainer => {
      const { name, image } = spec;
      const status = statuses?.find((other) => other.name === name);
      const [runtime, id] = splitId(status?.containerID);
      const fields = share({
        ...podFields,
        kubernetes: { ...(podFields.kubernetes as Fields), container: { name } },
        container: defined({ id, runtime, image: image ? { name: image } : undefined }),
      });
      const state = status?.state?.running ? "running" : status?.state?.terminated ? "terminated" : "waiting";
      const previousId = splitId(status?.lastState?.terminated?.containerID)[1];
      return { name, role, spec, id, previousId, restartCount: status?.restartCount ?? 0, state, fields };
    }),
  );
}

function splitId(text: string | undefined): [runtime: string | undefined, id: string | undefined] {
  const at = text?.indexOf("://") ?? -1;
  return at < 0 ? [undefined, text || undefined] : [text?.slice(0, at), text?.slice(at + 3) || undefined];
}

/** All the pods of a node or namespace hold one copy of its fields. */
function remembered<T extends KubeObject>(build: (object: T) => Fields): (object: T) => Fields {
  const built = new WeakMap<T, Fields>();
  return (object) => {
    const fields = built.get(object) ?? share(defined(build(object)));
    built.set(object, fields);
    return fields;
  };
}

function filterOf(options: FilterOptions): Filter {
  const anyOf = (names: readonly string[], regex: boolean): ((name: string) => boolean) => {
    // A name may be given as it is in the cluster, or as it is in the event.
    if (!regex) return (name) => names.includes(name) || names.includes(name.replaceAll(".", "_"));
    const patterns = names.map(compilePattern);
    return (name) => patterns.some((pattern) => pattern.test(name));
  };
  const keeper = (what: "labels" | "annotations"): ((name: string) => boolean) => {
    const all = what === "labels" && options.include_labels.length === 0;
    const included = anyOf(options[`include_${what}`], options.use_regex_include);
    const excluded = anyOf(options[`exclude_${what}`], options.use_regex_exclude);
    return (name) => (all || included(name)) && !excluded(name);
  };
  const [keepLabel, keepAnnotation] = [keeper("labels"), keeper("annotations")];
  return ({ metadata }) => ({
    labels: labelFields(metadata.labels, options.labels.dedot, keepLabel),
    annotations: labelFields(metadata.annotations, options.annotations.dedot, keepAnnotation),
  });
}
