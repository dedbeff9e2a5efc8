import { createSocket } from "node:dgram";
import { once } from "node:events";
import { networkInterfaces } from "node:os";
import { sleep } from "../../component/sleep.js";
import { type Fields, share } from "../../component/value.js";
import { defined } from "../../protocols/containers/labels.js";

const GROUP = "239.192.48.84";
const PORT = 24884;
const LONGEST_TEXT = 1024;

export interface Agent {
  readonly id: string;
  readonly url: URL;
  /** Shared: the top-level field `jolokia`. */
  readonly fields: Fields;
}

/** The first IPv4 address of each interface with this name, which may end in `*`, or be `any`. */
export function addressesOf(name: string, interfaces = networkInterfaces()): string[] {
  const fits = (other: string): boolean =>
    name === "any" || (name.endsWith("*") ? other.startsWith(name.slice(0, -1)) : other === name);
  return Object.entries(interfaces).flatMap(([other, addresses]) =>
    fits(other) ? (addresses?.find(({ family }) => family === "IPv4")?.address ?? []) : [],
  );
}

/** Sends one query from `address`, and passes on each datagram that comes back in time. */
export async function probe(
  address: string,
  timeoutMs: number,
  signal: AbortSignal,
  answered: (datagram: Buffer) => void,
): Promise<void> {
  const socket = createSocket("udp4", answered);
  let failure: unknown;
  socket.on("error", (error) => {
    failure = error;
  });
  try {
    await once(socket.bind(0, address), "listening");
    socket.setMulticastInterface(address);
    socket.send('{"type":"query"}', PORT, GROUP, (error) => {
      failure ??= error ?? undefined;
    });
    await sleep(timeoutMs, signal);
  } finally {
    socket.close();
  }
  if (failure !== undefined) throw failure;
}

/** Nothing for a datagram that is no agent's answer. */
export function agentOf(datagram: Buffer): Agent | undefined {
  let answer: Record<string, unknown> | null;
  try {
    answer = JSON.parse(datagram.toString());
  } catch {
    return undefined;
  }
  const text = (key: string): string | undefined => {
    const value = answer?.[key];
    return typeof value === "string" && value.length <= LONGEST_TEXT ? value : undefined;
  };
  const [id, url = ""] = [text("agent_id"), text("url")];
  if (text("type") !== "response" || !id || !/^https?:/.test(url) || !URL.canParse(url)) return undefined;
  const server = defined({
    product: text("server_product"),
    vendor: text("server_vendor"),
    version: text("server_version"),
  });
  const jolokia = defined({
    agent: defined({ id, version: text("agent_version") }),
    url,
    secured: typeof answer?.secured === "boolean" ? answer.secured : undefined,
    server: Object.keys(server).length > 0 ? server : undefined,
  });
  return { id, url: new URL(url), fields: share({ jolokia }) };
}
