/**
 * Shared Kubernetes watchers. Spread the shapes of `options.js` into a schema, and import this file when the component
 * starts. `openPods` gives pods with ready metadata; `openCluster` gives secrets and watches on any kind.
 */
export type { Listener, Mirror } from "../containers/mirror.js";
export { type Cluster, NO_CLUSTER, openCluster, type WatchContext } from "./cluster.js";
export { MetadataBuilder, type PodContainer, withContainerId } from "./metadata.js";
export { type KubeEvent, type KubeNode, type KubeObject, keyOf, type Pod, type Service } from "./objects.js";
export { openPods, type PodFeed, type PodInfo, podsKey } from "./pods.js";
