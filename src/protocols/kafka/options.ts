import { isIPv6 } from "node:net";
import { z } from "zod";
import type { OptionPath, OptionReport } from "../../component/definition.js";
import { converted, duration, positiveDuration } from "../../component/options.js";
import { checkTls, type TlsOptions, tlsOptions } from "../tls.js";

const PORT = 9092;
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([\w.-]{1,253}))(?::(\d{1,5}))?$/;
export const TOPIC_RULE = 'a topic\'s name has 1 to 249 letters, digits, ".", "_" and "-"';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface Credentials {
  readonly mechanism: "PLAIN" | "SCRAM-SHA-256" | "SCRAM-SHA-512";
  readonly username: string;
  readonly password: string;
}

export interface ClientSettings {
  readonly seeds: readonly Address[];
  readonly clientId: string;
  readonly credentials: Credentials | undefined;
  readonly tls: TlsOptions | undefined;
  readonly timeoutMs: number;
  readonly keepAliveMs: number;
  readonly refreshMs: number;
  /** Keeps to the requests of Kafka 1.0, whatever the broker offers. */
  readonly oldRequests: boolean;
}

export type ClientOptions = z.output<z.ZodObject<ReturnType<typeof clientOptions>>>;

export function nameOf({ host, port }: Address): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isTopicName(name: string): boolean {
  return /^[\w.-]{1,249}$/.test(name) && name !== "." && name !== "..";
}

/** Text that fits a string of the protocol. */
export function shortText(): z.ZodString {
  return z.string().min(1).max(1000);
}

/** An option of Filebeat or the Collector that has no effect here. `warnUnused` says so. */
export function unused(why: string): z.ZodOptional<z.ZodUnknown> {
  return z.unknown().optional().describe(`Ignored with a warning: ${why}.`);
}

export function warnUnused(
  shape: Record<string, z.ZodType>,
  options: object,
  report: OptionReport,
  at: OptionPath = [],
) {
  for (const [key, value] of Object.entries(options)) {
    const why = /^Ignored with a warning: (.*)\.$/.exec(shape[key]?.description ?? "")?.[1];
    if (why !== undefined && value !== undefined) report.warn([...at, key], `ignored: ${why}`);
  }
}

/** Reports options that are two names for one thing, if more than one is set. */
export function oneOf(report: OptionReport, options: Record<string, unknown>): void {
  const [first, second] = Object.keys(options).filter((name) => options[name] !== undefined);
  if (second !== undefined) report.error(second.split("."), `cannot be combined with ${first}; keep one`);
}

/** The errors do not quote the text, which may be a URL with a password. */
function parseAddress(text: string): Address {
  if (text.includes("://")) throw new Error("write host:port without a scheme; `ssl` or `tls` turns TLS on");
  const [, bracketed, name, digits] = HOST_AND_PORT.exec(text.trim()) ?? [];
  const host = bracketed !== undefined && isIPv6(bracketed) ? bracketed : name;
  if (host === undefined) throw new Error("expected host, host:port or [IPv6 address]:port");
  const port = Number(digits ?? PORT);
  if (port < 1 || port > 65_535) throw new Error("the port must be from 1 to 65535");
  return { host, port };
}

/** How to reach a cluster, under Filebeat's names and the Collector's. */
export function clientOptions() {
  const addresses = z
    .array(z.string().transform(converted((text) => text.split(",").map(parseAddress))))
    .min(1)
    .transform((lists) => lists.flat())
    .optional();
  const version = z
    .string()
    .regex(/^\d+(\.\d+){0,3}$/, "expected a Kafka version such as 2.1.0")
    .optional();
  const mechanism = z
    .string()
    .transform((name) => name.toUpperCase())
    .pipe(z.enum(["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]))
    .optional();
  const account = { username: z.string().describe("The user."), password: z.string().describe("The password.") };
  const refresh = positiveDuration().optional();
  return {
    hosts: addresses.describe("The brokers to ask first, as `host:port`. Selects Filebeat's defaults."),
    brokers: addresses.describe("The same with the Collector's defaults; `localhost:9092` unless set."),
    client_id: shortText().optional().describe("The name that brokers log and apply quotas to."),
    version: version.describe("Below 2.1, only the requests of Kafka 1.0 are used. Otherwise they are negotiated."),
    protocol_version: version.describe("The Collector's name for `version`."),
    username: z.string().optional().describe("Logs in with SASL as this user."),
    password: z.string().optional().describe("That user's password."),
    sasl: z
      .strictObject({ mechanism: mechanism.describe("`PLAIN` (unless set), `SCRAM-SHA-256` or `SCRAM-SHA-512`.") })
      .optional(),
    auth: z
      .strictObject({
        sasl: z
          .strictObject({
            ...account,
            mechanism: mechanism.describe("As `sasl.mechanism`."),
            version: z.int().min(0).max(1).optional().describe("The handshake is always version 1; 0 gets a warning."),
          })
          .optional(),
        plain_text: z.strictObject(account).optional(),
        tls: tlsOptions().tls.describe("The Collector's older place for `tls`; see [TLS](tls.md)."),
      })
      .prefault({}),
    kerberos: z
      .unknown()
      .refine((value) => (value as { enabled?: unknown } | null)?.enabled === false, "Kerberos is not supported")
      .optional()
      .describe("Not supported: an error unless `enabled` is false."),
    ...tlsOptions(),
    timeout: positiveDuration().prefault("30s").describe("How long connecting, or a broker's answer, may take."),
    keep_alive: duration().prefault(0).describe("The idle time before TCP keep-alive probes; 0 is none."),
    metadata: z
      .strictObject({
        refresh_frequency: refresh.describe("How often to look for new partitions; 1m unless set."),
        refresh_interval: refresh.describe("The Collector's name for it."),
        full: z.boolean().optional().describe("Only the topics in use are looked up; true gets a warning."),
        retry: z
          .strictObject({
            max: z.int().min(0).optional().describe("How often the exporter asks again for a topic; 3 unless set."),
            backoff: duration().optional().describe("The wait before each of those; 250ms unless set."),
          })
          .prefault({}),
      })
      .prefault({}),
  };
}

export async function checkClient(options: ClientOptions, report: OptionReport): Promise<void> {
  const { hosts, brokers, username, password, sasl, auth, metadata, version, protocol_version } = options;
  oneOf(report, { hosts, brokers });
  oneOf(report, { version, protocol_version });
  oneOf(report, { tls: options.tls, "auth.tls": auth.tls });
  oneOf(report, { username: username || undefined, "auth.sasl": auth.sasl, "auth.plain_text": auth.plain_text });
  const { refresh_frequency, refresh_interval } = metadata;
  oneOf(report, { "metadata.refresh_frequency": refresh_frequency, "metadata.refresh_interval": refresh_interval });
  if (username && !password) report.error(["username"], "needs a password");
  if (password && !username) report.error(["password"], "needs a username");
  if (sasl?.mechanism !== undefined && !username) report.warn(["sasl", "mechanism"], "ignored: there is no username");
  if (auth.sasl?.version === 0) report.warn(["auth", "sasl", "version"], "ignored: the handshake is always version 1");
  if (metadata.full) report.warn(["metadata", "full"], "ignored: only the topics in use are looked up");
  const { credentials, tls } = clientSettings(options, "");
  if (`${credentials?.username}${credentials?.password}`.includes("\0")) {
    report.error(username ? ["username"] : ["auth"], "a username or password cannot hold a NUL character");
  }
  await checkTls({ ssl: options.ssl, tls: options.tls ?? auth.tls }, report, tls !== undefined);
}

/** `beatsId` is the client id that Filebeat has in this role. */
export function clientSettings(options: ClientOptions, beatsId: string): ClientSettings {
  const { hosts, username, password = "", auth, ssl, metadata } = options;
  const tls = options.tls ?? auth.tls;
  const account = username ? { username, password } : (auth.sasl ?? auth.plain_text);
  const mechanism = (username ? options.sasl : auth.sasl)?.mechanism ?? "PLAIN";
  const [major = 0, minor = 0] = (options.version ?? options.protocol_version ?? "2.1").split(".").map(Number);
  return {
    seeds: hosts ?? options.brokers ?? [{ host: "localhost", port: PORT }],
    clientId: options.client_id ?? (hosts === undefined ? "otel-collector" : beatsId),
    credentials: account && { username: account.username, password: account.password, mechanism },
    tls: ssl?.enabled || (tls !== undefined && !tls.insecure) ? { ssl, tls } : undefined,
    timeoutMs: options.timeout,
    keepAliveMs: options.keep_alive,
    refreshMs: metadata.refresh_frequency ?? metadata.refresh_interval ?? 60_000,
    oldRequests: major < 2 || (major === 2 && minor < 1),
  };
}
