import type { Socket } from "node:net";
import type { ProbeTarget } from "../probe.js";
import { loadTls, type TlsOptions } from "../tls.js";
import { forProxy, tunnel } from "./agent.js";
import { hostOf, portOf } from "./options.js";
import { type ProxyOptions, proxyFor } from "./proxy.js";

/** The way that `createAgent` takes to a URL, for `probeConnection`. */
export async function probeTargetOf(url: URL, options: TlsOptions & ProxyOptions): Promise<ProbeTarget> {
  const tls = url.protocol === "https:" ? await loadTls(options) : undefined;
  const direct = { host: hostOf(url), port: portOf(url), tls };
  const proxy = proxyFor(url, options);
  if (proxy === undefined) return direct;
  const host = hostOf(proxy.url);
  const proxyTls = proxy.url.protocol === "https:" ? await loadTls(forProxy(options)) : undefined;
  const through = async (socket: Socket): Promise<Socket> =>
    tunnel((await proxyTls?.connect(host, async () => socket)) ?? socket, proxy, url);
  return { ...direct, proxy: { host, port: portOf(proxy.url), ...(tls && { tunnel: through }) } };
}
