import { z } from "zod";
import type { OptionReport } from "../../component/definition.js";
import { describeError } from "../../component/errors.js";
import { parseHttpUrl } from "../http/options.js";
import { checkTls, type TlsOptions, tlsOptions } from "../tls.js";

const DEFAULT_HOST = "unix:///var/run/docker.sock";

/** How to reach the engine, for spreading into a component's schema. */
export function dockerOptions() {
  const file = z.string().optional();
  return {
    host: z
      .string()
      .optional()
      .describe(`A \`unix://\` or \`tcp://\` address. Unless set, \`DOCKER_HOST\`, or else \`${DEFAULT_HOST}\`.`),
    ssl: z
      .strictObject({
        enabled: z.boolean().default(true).describe("When false, the rest of `ssl` is not used."),
        certificate_authority: file.describe("The authority to trust, as a PEM file or PEM text."),
        certificate: file.describe("The client's certificate, as a PEM file or PEM text."),
        key: file.describe("The client's private key, as a PEM file or PEM text."),
      })
      .optional()
      .describe("Uses TLS on a `tcp://` address."),
  };
}

export type DockerOptions = z.output<z.ZodObject<ReturnType<typeof dockerOptions>>>;

/** Equal endpoints mean one engine. */
export type Endpoint = { readonly socket: string } | { readonly url: string; readonly tls: TlsOptions };

/** Throws for an address that is not valid. Touches neither disk nor network. */
export function endpointOf(options: DockerOptions, env = process.env): Endpoint {
  const host = options.host || env.DOCKER_HOST || DEFAULT_HOST;
  if (/^unix:\/\/./.test(host)) return { socket: host.slice("unix://".length) };
  if (!/^(tcp|https?):\/\//.test(host)) {
    throw new Error(
      `${options.host ? "the address" : "DOCKER_HOST"} must start with unix://, tcp://, http:// or https://`,
    );
  }
  let ssl = options.ssl?.enabled ? options.ssl : undefined;
  if (options.ssl === undefined && !options.host && env.DOCKER_TLS_VERIFY && env.DOCKER_CERT_PATH) {
    const [certificate_authority, certificate, key] = ["ca", "cert", "key"].map(
      (name) => `${env.DOCKER_CERT_PATH}/${name}.pem`,
    );
    ssl = { enabled: true, certificate_authority, certificate, key };
  }
  const withPort = /^tcp:\/\/(\[.*\]|[^:/]*)\/?$/.test(host) ? `${host.replace(/\/$/, "")}:${ssl ? 2376 : 2375}` : host;
  const url = parseHttpUrl(withPort.replace(/^tcp/, ssl ? "https" : "http")).origin;
  const certificate_authorities = ssl?.certificate_authority ? [ssl.certificate_authority] : [];
  const given = ssl ? { ssl: { certificate_authorities, certificate: ssl.certificate, key: ssl.key } } : {};
  return { url, tls: z.object(tlsOptions()).parse(given) };
}

/** Call it from a definition's `check`; `at` is where the options stand below the component. */
export async function checkDocker(options: DockerOptions, report: OptionReport, at: (string | number)[] = []) {
  let endpoint: Endpoint;
  try {
    endpoint = endpointOf(options);
  } catch (error) {
    // The environment is not the config's fault, and a stock config has to start with any.
    return report[options.host ? "error" : "warn"]([...at, "host"], describeError(error));
  }
  if ("socket" in endpoint) {
    if (options.ssl?.enabled) report.warn([...at, "ssl"], "not used, because the address is a Unix socket");
    return;
  }
  const moved = (level: "warn" | "error"): OptionReport["warn"] => {
    return ([, key], message) => {
      const name = key === "certificate_authorities" ? "certificate_authority" : key;
      report[level]([...at, "ssl", ...(name === undefined ? [] : [name])], message);
    };
  };
  await checkTls(endpoint.tls, { warn: moved("warn"), error: moved("error") }, endpoint.url.startsWith("https:"));
}
