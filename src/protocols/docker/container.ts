import { type Fields, share } from "../../component/value.js";
import { defined, type Labels, labelFields } from "../containers/labels.js";

export interface DockerPort {
  /** Inside the container. */
  readonly port: number;
  readonly protocol: string;
}

export interface DockerContainer {
  readonly id: string;
  readonly name: string;
  readonly image: string;
  readonly labels: Labels;
  /** True from the `start` event to the `die` event, even if the container was gone when the first was read. */
  readonly running: boolean;
  /** Empty on the host's network, and for a container that was gone before it could be inspected. */
  readonly addresses: readonly string[];
  readonly ports: readonly DockerPort[];
  readonly hostNetwork: boolean;
}

interface Networking {
  readonly HostConfig?: { readonly NetworkMode?: string };
  readonly NetworkSettings?: {
    readonly Networks?: Readonly<Record<string, { readonly IPAddress?: string } | null>> | null;
    readonly Ports?: object | null;
  };
}

/** An item of `GET /containers/json`. */
export interface Summary extends Networking {
  readonly Id: string;
  readonly Names?: readonly string[] | null;
  readonly Image?: string;
  readonly Labels?: Labels | null;
  readonly State?: string;
  readonly Ports?: readonly { readonly PrivatePort: number; readonly Type?: string }[] | null;
}

/** The answer to `GET /containers/{id}/json`. */
export interface Details extends Networking {
  readonly Name?: string;
  readonly Config?: { readonly Image?: string; readonly Labels?: Labels | null; readonly ExposedPorts?: object | null };
}

export function fromSummary(summary: Summary): DockerContainer {
  // The other names are the aliases that linked containers know it by.
  const name = summary.Names?.find((text) => text.lastIndexOf("/") <= 0) ?? "";
  return {
    id: summary.Id,
    name: name.replace(/^\//, ""),
    image: summary.Image ?? "",
    labels: summary.Labels ?? {},
    running: ["running", "paused"].includes(summary.State ?? "running"),
    ...network(summary, summary.Ports?.map((port) => `${port.PrivatePort}/${port.Type ?? "tcp"}`) ?? []),
  };
}

export function fromDetails(id: string, details: Details, running: boolean): DockerContainer {
  const { Name = "", Config, NetworkSettings } = details;
  return {
    id,
    name: Name.replace(/^\//, ""),
    image: Config?.Image ?? "",
    labels: Config?.Labels ?? {},
    running,
    ...network(details, Object.keys({ ...Config?.ExposedPorts, ...NetworkSettings?.Ports })),
  };
}

/** An event's attributes are the container's labels, with a few of the engine's own among them. */
export function fromAttributes(id: string, attributes: Labels, running: boolean): DockerContainer {
  const { name = "", image = "", exitCode: _code, execDuration: _duration, oldName: _old, ...labels } = attributes;
  return { id, name: name.replace(/^\//, ""), image, labels, running, ...network({}, []) };
}

function network({ HostConfig, NetworkSettings }: Networking, ports: readonly string[]) {
  return {
    addresses: Object.values(NetworkSettings?.Networks ?? {}).flatMap((entry) => entry?.IPAddress || []),
    ports: [...new Set(ports)]
      .map((text) => ({ port: Number.parseInt(text, 10), protocol: text.split("/")[1] ?? "tcp" }))
      .sort((a, b) => a.port - b.port || a.protocol.localeCompare(b.protocol)),
    hostNetwork: HostConfig?.NetworkMode === "host",
  };
}

/** Shared top-level fields for a container's events: `container.id`, `.name`, `.image.name` and `.labels`. */
export function containerFields({ id, name, image, labels }: DockerContainer, dedot: boolean): Fields {
  return share({ container: defined({ id, name, image: { name: image }, labels: labelFields(labels, dedot) }) });
}
