/** The shared Docker watcher. Spread `dockerOptions()` of `options.js` into a schema, and import this at the start. */
export type { Listener, Mirror } from "../containers/mirror.js";
export { containerFields, type DockerContainer } from "./container.js";
export { openDocker } from "./watcher.js";
