import type { X509Certificate } from "node:crypto";
import { lookup } from "node:dns/promises";
import { connect, isIP, isIPv6, type Socket } from "node:net";
import { setImmediate } from "node:timers/promises";
import type { TLSSocket } from "node:tls";
import { describeError, errorCode } from "../component/errors.js";
import type { ProbeReport } from "../component/exporter.js";
import type { ClientTls } from "./tls.js";

export interface ProbeTarget {
  readonly host: string;
  readonly port: number;
  readonly tls?: ClientTls | undefined;
  readonly alpn?: string[] | undefined;
  readonly proxy?: ProbeProxy | undefined;
}

export interface ProbeProxy {
  readonly host: string;
  readonly port: number;
  /** Turns a connection to the proxy into one to the target. Without it, requests go to the proxy as they are. */
  tunnel?(socket: Socket): Promise<Socket>;
}

const DAY_MS = 86_400_000;
const EXPIRY_WARNING_DAYS = 14;
const SECOND_LOOK_MS = 2000;
const UNKNOWN_AUTHORITY = /^(UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)|SELF_SIGNED_CERT|DEPTH_ZERO_SELF|CERT_UNTRUSTED)/;
const NO_TLS = "the server does not speak TLS on this port; turn TLS off (http:// in a URL), or use its port for TLS";
const CAUSES: Readonly<Record<string, string>> = Object.freeze({
  ENOTFOUND: "no such host; check the spelling, and the name servers of this machine",
  EAI_AGAIN: "no name server answered",
  ECONNREFUSED: "refused: nothing listens on this port",
  ETIMEDOUT: "timed out; a firewall may be dropping the packets",
  EHOSTUNREACH: "there is no route to the host",
  ENETUNREACH: "there is no route to the network",
  CERT_HAS_EXPIRED: "the certificate has expired",
  CERT_NOT_YET_VALID: "the certificate is not valid yet; check the clocks",
  ERR_TLS_CERT_ALTNAME_INVALID: "wrong host name: the certificate is for another",
  ERR_SSL_WRONG_VERSION_NUMBER: NO_TLS,
  ERR_SSL_PACKET_LENGTH_TOO_LONG: NO_TLS,
  ERR_SSL_UNSUPPORTED_PROTOCOL: "the server has no TLS version that is allowed here",
  ERR_SSL_TLSV1_ALERT_PROTOCOL_VERSION: "the server accepts none of the TLS versions offered",
  ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED: "the server wants a client certificate",
  ERR_SSL_TLSV1_ALERT_UNKNOWN_CA: "the server does not trust the client certificate",
  ERR_SSL_SSLV3_ALERT_BAD_CERTIFICATE: "the server wants a client certificate that it trusts",
  ERR_SSL_SSLV3_ALERT_HANDSHAKE_FAILURE: "the server refused: it wants a client certificate, or other cipher suites",
  ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL: "the server speaks another protocol on this port",
});

/**
 * Reports the steps `dns`, `connection`, `proxy` and `tls` under `address`, up to the first that fails, and resolves
 * with whether all passed. Sends no data, leaves no socket open, and ends when `signal` aborts.
 */
export async function probeConnection(
  address: string,
  target: ProbeTarget,
  report: ProbeReport,
  signal: AbortSignal,
): Promise<boolean> {
  const { proxy, tls } = target;
  const { host } = proxy ?? target;
  const whose = proxy === undefined ? "" : `the proxy ${hostAndPort(proxy)}: `;
  const route = new Route(target, signal);
  let step = "dns";
  try {
    const found = isIP(host) === 0 ? await unlessAborted(lookup(host, { all: true }), signal) : undefined;
    report(address, step, "ok", whose + (found?.map((one) => one.address).join(", ") ?? "not needed for an address"));

    step = "connection";
    let socket = await route.dial();
    report(address, step, "ok", `${whose}connected to ${socket.remoteAddress}, port ${socket.remotePort}`);

    if (proxy?.tunnel !== undefined) {
      step = "proxy";
      socket = await unlessAborted(proxy.tunnel(socket), signal);
      report(address, step, "ok", `opened a tunnel to ${hostAndPort(target)}`);
    }
    if (tls === undefined) return true;

    step = "tls";
    const unused = [socket];
    const started = tls.connect(target.host, async () => unused.pop() ?? route.open(), target.alpn);
    const secure = await route.ready(await unlessAborted(started, signal), "secureConnect");
    report(address, step, ...describeSession(secure));
    return true;
  } catch (error) {
    const shown = step === "tls" && !signal.aborted ? await lookAtCertificate(target, signal) : undefined;
    const cause = step === "tls" ? handshakeFailure(error) : causeOf(error);
    const prefix = step === "dns" || step === "connection" ? whose : "";
    report(address, step, "failed", prefix + cause + (shown ? ` (${describeCertificate(shown)})` : ""));
    return false;
  } finally {
    await route.close();
  }
}

/** Call it when a plain exchange has failed: if the port speaks TLS, it reports that as the cause and says so. */
export async function reportedTlsPort(
  address: string,
  target: ProbeTarget,
  report: ProbeReport,
  signal: AbortSignal,
): Promise<boolean> {
  if (target.tls !== undefined || (target.proxy !== undefined && target.proxy.tunnel === undefined)) return false;
  if ((await lookAtCertificate(target, signal)) === undefined) return false;
  report(address, "tls", "failed", "the server speaks TLS on this port; turn TLS on (https:// in a URL)");
  return true;
}

/** An error of the network or of TLS in plain words. */
export function causeOf(error: unknown): string {
  const code = errorCode(error) ?? "";
  if (UNKNOWN_AUTHORITY.test(code)) {
    return "unknown certificate authority; name it in tls.ca_file or ssl.certificate_authorities";
  }
  return CAUSES[code] ?? describeError(error);
}

/** For what takes no signal. Rejects with the signal's reason, which for a probe says that the time ran out. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** The sockets of one try. */
class Route {
  readonly #target: ProbeTarget;
  readonly #signal: AbortSignal;
  readonly #sockets: Socket[] = [];

  constructor(target: ProbeTarget, signal: AbortSignal) {
    this.#target = target;
    this.#signal = signal;
  }

  async dial(): Promise<Socket> {
    this.#signal.throwIfAborted();
    const { host, port } = this.#target.proxy ?? this.#target;
    return this.ready(connect({ host, port }), "connect");
  }

  async open(): Promise<Socket> {
    const socket = await this.dial();
    return unlessAborted(this.#target.proxy?.tunnel?.(socket) ?? Promise.resolve(socket), this.#signal);
  }

  ready<Kind extends Socket>(socket: Kind, event: string): Promise<Kind> {
    this.#sockets.push(socket);
    const outcome = new Promise<Kind>((resolve, reject) => {
      socket.on("error", reject).once(event, () => resolve(socket));
      socket.once("close", () => reject(new Error("the server closed the connection")));
    });
    return unlessAborted(outcome, this.#signal);
  }

  async close(): Promise<void> {
    // Node crashes if the socket below a TLS socket is destroyed while the handshake's callback is still running.
    await setImmediate();
    for (const socket of this.#sockets.toReversed()) socket.destroy();
  }
}

/** A handshake that verifies nothing and after which nothing is sent, to tell what the server shows. */
async function lookAtCertificate(target: ProbeTarget, signal: AbortSignal): Promise<X509Certificate | undefined> {
  const soon = new AbortController();
  const giveUp = (): void => soon.abort();
  const timer = setTimeout(giveUp, SECOND_LOOK_MS);
  if (signal.aborted) giveUp();
  signal.addEventListener("abort", giveUp);
  const route = new Route(target, soon.signal);
  try {
    const { connect: connectTls } = await import("node:tls");
    const servername = isIP(target.host) === 0 ? target.host : undefined;
    const options = { servername, ...target.tls?.options, rejectUnauthorized: false, socket: await route.open() };
    return (await route.ready(connectTls(options), "secureConnect")).getPeerX509Certificate();
  } catch {
    return undefined;
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", giveUp);
    await route.close();
  }
}

function handshakeFailure(error: unknown): string {
  return errorCode(error) === "ECONNRESET"
    ? "the server closed the connection during the handshake; it may not speak TLS on this port"
    : causeOf(error);
}

function describeSession(socket: TLSSocket): ["ok" | "warning", string] {
  const certificate = socket.getPeerX509Certificate();
  const facts = `${socket.getProtocol()}, ${certificate ? describeCertificate(certificate) : "no certificate"}`;
  if (!socket.authorized) {
    const code = String(socket.authorizationError);
    return [
      "warning",
      `${facts}; verification is off, and would fail: ${causeOf(Object.assign(new Error(code), { code }))}`,
    ];
  }
  const days = Math.floor((Date.parse(certificate?.validTo ?? "") - Date.now()) / DAY_MS);
  if (!(days < EXPIRY_WARNING_DAYS)) return ["ok", facts];
  return ["warning", `${facts}, which is in ${days < 1 ? "less than a day" : days === 1 ? "1 day" : `${days} days`}`];
}

function describeCertificate({ subject, subjectAltName, issuer, validTo }: X509Certificate): string {
  const nameIn = (fields = ""): string => /^CN=(.*)/m.exec(fields)?.[1] ?? fields.replaceAll("\n", ", ");
  const names = subjectAltName?.replace(/DNS:|IP Address:/g, "").split(", ") ?? [nameIn(subject)];
  const listed = names.slice(0, 4).join(", ") + (names.length > 4 ? ` and ${names.length - 4} more` : "");
  const until = new Date(validTo).toJSON()?.slice(0, 10) ?? validTo;
  return `certificate for ${listed}, issued by ${nameIn(issuer)}, valid until ${until}`;
}

function hostAndPort({ host, port }: Pick<ProbeTarget, "host" | "port">): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
