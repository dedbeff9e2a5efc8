import { lookup } from "node:dns/promises";
import type { Socket } from "node:net";
import type { ProbeReport } from "../../component/exporter.js";
import { causeOf, type ProbeTarget, probeConnection, reportedTlsPort, unlessAborted } from "../../protocols/probe.js";
import { loadTls } from "../../protocols/tls.js";
import { type Address, nameOf } from "./addresses.js";
import { Dialer } from "./dialer.js";
import { AckReader, emptyWindow } from "./frames.js";
import { type Options, usesTls } from "./options.js";
import { tunnel } from "./socks.js";

/** A server need not answer a window without events, so silence for this long proves nothing either way. */
const LISTEN_MS = 500;

/** The Beats protocol has no login and no greeting: each host is sent a window without events. */
export async function probeHosts(options: Options, report: ProbeReport, signal: AbortSignal): Promise<void> {
  const tls = usesTls(options) ? await loadTls(options) : undefined;
  const dialer = new Dialer(options, tls);
  const probeHost = async (address: Address): Promise<void> => {
    const name = nameOf(address);
    const target = { ...address, tls, proxy: proxyTo(address, options) };
    if (!(await probeConnection(name, target, report, signal))) return;
    let socket: Socket | undefined;
    try {
      socket = await unlessAborted(dialer.dial(address), signal);
      const answered = await unlessAborted(offerEmptyWindow(socket), signal);
      if (answered) report(name, "server", "ok", "speaks the Beats protocol");
      else report(name, "server", "warning", "stays silent, as a Beats server may, so its protocol is unconfirmed");
    } catch (error) {
      if (!(await reportedTlsPort(name, target, report, signal))) report(name, "server", "failed", causeOf(error));
    } finally {
      socket?.destroy();
    }
  };
  await Promise.all(options.hosts.map(probeHost)).finally(() => dialer.close());
}

function proxyTo({ host, port }: Address, options: Options): ProbeTarget["proxy"] {
  const { proxy_url: proxy, proxy_use_local_resolver } = options;
  if (proxy === undefined) return undefined;
  return {
    host: proxy.host,
    port: proxy.port,
    async tunnel(socket) {
      await tunnel(socket, proxy, { host: proxy_use_local_resolver ? (await lookup(host)).address : host, port });
      return socket;
    },
  };
}

/** Resolves with whether the server acknowledged it. */
function offerEmptyWindow(socket: Socket): Promise<boolean> {
  const acks = new AckReader();
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(false), LISTEN_MS);
    socket.on("error", reject).once("close", () => {
      clearTimeout(timer);
      reject(new Error("the server closed the connection; the port must be that of a beats input"));
    });
    socket.on("data", (chunk: Buffer) => {
      try {
        if ([...acks.read(chunk)].length > 0) resolve(true);
      } catch (error) {
        reject(error);
      }
    });
    socket.resume().write(emptyWindow());
  });
}
