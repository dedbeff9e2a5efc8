import { defined, type Labels } from "../containers/labels.js";

/** The API's objects under its own names, cut down to what Bulkhead reads. */

export interface ObjectMeta {
  readonly name: string;
  readonly namespace?: string;
  readonly uid: string;
  readonly labels?: Labels;
  readonly annotations?: Labels;
  readonly ownerReferences?: readonly { readonly kind: string; readonly name: string; readonly controller?: boolean }[];
  readonly creationTimestamp?: string;
  readonly deletionTimestamp?: string;
  readonly generateName?: string;
  /** Kept for events only. */
  readonly resourceVersion?: string;
}

export interface KubeObject {
  readonly metadata: ObjectMeta;
}

export interface ContainerPort {
  readonly containerPort: number;
  readonly name?: string;
  readonly protocol?: string;
}

export interface ContainerSpec {
  readonly name: string;
  readonly image?: string;
  readonly ports?: readonly ContainerPort[];
  readonly resources?: { readonly limits?: Labels; readonly requests?: Labels };
}

export interface ContainerStatus {
  readonly name: string;
  /** Such as `containerd://0123…`. */
  readonly containerID?: string;
  readonly restartCount?: number;
  readonly state?: { readonly running?: object; readonly waiting?: object; readonly terminated?: object };
  readonly lastState?: { readonly terminated?: { readonly containerID?: string } };
}

export interface Pod extends KubeObject {
  readonly spec?: {
    readonly nodeName?: string;
    readonly containers?: readonly ContainerSpec[];
    readonly initContainers?: readonly ContainerSpec[];
    readonly ephemeralContainers?: readonly ContainerSpec[];
  };
  readonly status?: {
    readonly phase?: string;
    readonly podIP?: string;
    readonly containerStatuses?: readonly ContainerStatus[];
    readonly initContainerStatuses?: readonly ContainerStatus[];
    readonly ephemeralContainerStatuses?: readonly ContainerStatus[];
  };
}

export interface KubeNode extends KubeObject {
  readonly status?: {
    readonly addresses?: readonly { readonly type: string; readonly address: string }[];
    readonly allocatable?: Labels;
    readonly capacity?: Labels;
    readonly nodeInfo?: { readonly machineID?: string };
  };
}

export interface Service extends KubeObject {
  readonly spec?: {
    readonly type?: string;
    readonly clusterIP?: string;
    readonly selector?: Labels;
    readonly ports?: readonly { readonly port: number; readonly name?: string; readonly protocol?: string }[];
  };
}

export interface KubeEvent extends KubeObject {
  readonly involvedObject?: Labels;
  readonly source?: { readonly component?: string; readonly host?: string };
  readonly reason?: string;
  readonly message?: string;
  readonly type?: string;
  readonly count?: number;
  readonly firstTimestamp?: string | null;
  readonly lastTimestamp?: string | null;
  readonly eventTime?: string | null;
  readonly series?: { readonly count?: number; readonly lastObservedTime?: string };
  readonly reportingComponent?: string;
}

export interface Kinds {
  pods: Pod;
  nodes: KubeNode;
  namespaces: KubeObject;
  services: Service;
  events: KubeEvent;
  replicasets: KubeObject;
  jobs: KubeObject;
}

export type Kind = keyof Kinds;

/** `true` keeps a value whole. On a list, a shape applies to each item. */
type Shape = true | { readonly [key: string]: Shape };

function whole(...keys: string[]): Record<string, Shape> {
  return Object.fromEntries(keys.map((key) => [key, true]));
}

const OWNED = { ...whole("name", "namespace", "uid"), ownerReferences: whole("kind", "name", "controller") };
const META = { ...OWNED, ...whole("labels", "annotations", "creationTimestamp", "deletionTimestamp") };
const SPEC = { ...whole("name", "image", "resources"), ports: whole("containerPort", "name", "protocol") };
const STATUS = {
  ...whole("name", "containerID", "restartCount"),
  state: { running: {}, waiting: {}, terminated: {} },
  lastState: { terminated: whole("containerID") },
};

interface Resource {
  readonly group: string;
  readonly namespaced: boolean;
  /** The server is asked to send nothing but `metadata`. */
  readonly metadataOnly?: boolean;
  readonly shape: Shape;
}

export const RESOURCES: Readonly<Record<Kind, Resource>> = Object.freeze({
  pods: {
    group: "/api/v1",
    namespaced: true,
    shape: {
      metadata: META,
      spec: { ...whole("nodeName"), containers: SPEC, initContainers: SPEC, ephemeralContainers: SPEC },
      status: {
        ...whole("phase", "podIP"),
        containerStatuses: STATUS,
        initContainerStatuses: STATUS,
        ephemeralContainerStatuses: STATUS,
      },
    },
  },
  nodes: {
    group: "/api/v1",
    namespaced: false,
    shape: {
      metadata: META,
      status: { ...whole("addresses", "allocatable", "capacity"), nodeInfo: whole("machineID") },
    },
  },
  namespaces: { group: "/api/v1", namespaced: false, metadataOnly: true, shape: { metadata: META } },
  services: {
    group: "/api/v1",
    namespaced: true,
    shape: {
      metadata: META,
      spec: { ...whole("type", "clusterIP", "selector"), ports: whole("port", "name", "protocol") },
    },
  },
  events: {
    group: "/api/v1",
    namespaced: true,
    shape: {
      metadata: { ...META, ...whole("generateName", "resourceVersion") },
      ...whole("involvedObject", "source", "reason", "message", "type", "count", "series", "reportingComponent"),
      ...whole("firstTimestamp", "lastTimestamp", "eventTime"),
    },
  },
  replicasets: { group: "/apis/apps/v1", namespaced: true, metadataOnly: true, shape: { metadata: OWNED } },
  jobs: { group: "/apis/batch/v1", namespaced: true, metadataOnly: true, shape: { metadata: OWNED } },
});

/** A copy of the whole manifest, secrets in its environment included. */
const LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration";

/** Returns `undefined` for something that is no object of the API. */
export function trim<K extends Kind>(kind: K, raw: unknown): Kinds[K] | undefined {
  const object = cut(raw, RESOURCES[kind].shape) as { metadata?: { name?: unknown; annotations?: object } } | undefined;
  const metadata = object?.metadata;
  if (typeof metadata?.name !== "string") return undefined;
  if (metadata.annotations !== undefined) {
    metadata.annotations = defined({ ...metadata.annotations, [LAST_APPLIED]: undefined });
  }
  return object as Kinds[K];
}

function cut(value: unknown, shape: Shape): unknown {
  if (value === null || value === undefined) return undefined;
  if (shape === true) return value;
  if (Array.isArray(value)) return value.map((item) => cut(item, shape)).filter((item) => item !== undefined);
  const kept: Record<string, unknown> = {};
  for (const key in shape) {
    const item = cut((value as Record<string, unknown>)[key], shape[key] as Shape);
    if (item !== undefined) kept[key] = item;
  }
  return kept;
}

/** The key of an object in a watch: `namespace/name`, or the name alone for nodes and namespaces. */
export function keyOf({ name, namespace }: { readonly name: string; readonly namespace?: string | undefined }): string {
  return namespace ? `${namespace}/${name}` : name;
}

/** The name of the object of that kind, such as `ReplicaSet`, that controls this one. */
export function controllerOf(object: KubeObject | undefined, kind: string): string | undefined {
  return object?.metadata.ownerReferences?.find((owner) => owner.controller && owner.kind === kind)?.name;
}

/** A name as one part of a URL's path. */
export function segment(name: string): string {
  if (/^\.{0,2}$/.test(name)) throw new Error(`"${name}" is not the name of a Kubernetes object`);
  return encodeURIComponent(name);
}

export function pathOf(kind: Kind, namespace?: string): string {
  const { group, namespaced } = RESOURCES[kind];
  return `${group}${namespaced && namespace ? `/namespaces/${segment(namespace)}` : ""}/${kind}`;
}
