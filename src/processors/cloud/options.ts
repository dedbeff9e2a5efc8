import { readFileSync } from "node:fs";
import { z } from "zod";
import { converted, duration, positiveDuration } from "../../component/options.js";
import { httpUrl, parseHttpUrl } from "../../protocols/http/options.js";

const LINK_LOCAL = "http://169.254.169.254";
export const URL_VARIABLE = "BULKHEAD_CLOUD_METADATA_URL";
const PROVIDERS_VARIABLE = "BEATS_ADD_CLOUD_METADATA_PROVIDERS";

const ADDRESSES = Object.freeze({
  aws: LINK_LOCAL,
  gcp: LINK_LOCAL,
  azure: LINK_LOCAL,
  digitalocean: LINK_LOCAL,
  tencent: "http://metadata.tencentyun.com",
  alibaba: "http://100.100.100.200",
});

export type Provider = keyof typeof ADDRESSES;

const PROVIDERS = Object.keys(ADDRESSES) as readonly Provider[];
const ALIASES: Readonly<Record<string, Provider>> = Object.freeze({
  ec2: "aws",
  gce: "gcp",
  qcloud: "tencent",
  ecs: "alibaba",
});
/** Beats knows these too. */
export const UNSUPPORTED = Object.freeze(["openstack", "nova", "openstack-ssl", "nova-ssl", "huawei", "hetzner"]);
const NAMES = Object.freeze([...PROVIDERS, ...Object.keys(ALIASES), ...UNSUPPORTED]);

const endpoint = (provider: Provider) => httpUrl().optional().describe(`In place of \`${ADDRESSES[provider]}\`.`);

export const schema = z.strictObject({
  timeout: positiveDuration().prefault("3s").describe("How long the metadata services may take to answer."),
  providers: z
    .array(z.enum(NAMES))
    .default([])
    .describe(
      "The providers to ask. Unless set, all whose address is link-local, overridden or named by the firmware.",
    ),
  overwrite: z.boolean().default(false).describe("Replaces `cloud` fields that an event already has."),
  host: z
    .string()
    .transform(converted((host) => parseHttpUrl(host.includes("://") ? host : `http://${host}`)))
    .optional()
    .describe("The `host:port` or URL of every provider that `endpoints` does not name."),
  endpoints: z
    .strictObject({
      aws: endpoint("aws"),
      gcp: endpoint("gcp"),
      azure: endpoint("azure"),
      digitalocean: endpoint("digitalocean"),
      tencent: endpoint("tencent"),
      alibaba: endpoint("alibaba"),
    })
    .prefault({})
    .describe(`The addresses of the metadata services. They and \`host\` win over \`${URL_VARIABLE}\`.`),
  wait_for_metadata: duration()
    .prefault("1s")
    .describe("How long after the start events wait for the answer. Later ones pass without it until it comes."),
});

export type Options = z.output<typeof schema>;

export interface Target {
  readonly provider: Provider;
  readonly url: string;
}

/** Whom to ask, and where. Throws if the environment holds an address that is not valid. Connects to nothing. */
export function targetsOf(options: Options, env = process.env, vendor = firmwareVendor): Target[] {
  const fromVariable = (name: string): URL | undefined => {
    try {
      return env[name] ? parseHttpUrl(env[name]) : undefined;
    } catch (error) {
      throw new Error(`the environment variable ${name}`, { cause: error });
    }
  };
  const listed = (env[PROVIDERS_VARIABLE] ?? "").split(/[\s,]+/).filter(Boolean);
  const unknown = listed.find((name) => !NAMES.includes(name));
  if (unknown) throw new Error(`the environment variable ${PROVIDERS_VARIABLE} names no provider with "${unknown}"`);
  const named = (options.providers.length > 0 ? options.providers : listed).map((name) => ALIASES[name] ?? name);
  return PROVIDERS.flatMap((provider) => {
    if (named.length > 0 && !named.includes(provider)) return [];
    if (provider === "aws" && env.AWS_EC2_METADATA_DISABLED?.toLowerCase() === "true") return [];
    const configured = options.endpoints[provider] ?? options.host;
    if (configured === undefined && env[URL_VARIABLE] === "off") return [];
    const given =
      configured ??
      fromVariable(URL_VARIABLE) ??
      (provider === "aws" ? fromVariable("AWS_EC2_METADATA_SERVICE_ENDPOINT") : undefined);
    if (given !== undefined) return [{ provider, url: given.href }];
    // Elsewhere, these addresses lead off the machine's own link.
    const safe = ADDRESSES[provider] === LINK_LOCAL || named.length > 0 || vendor().toLowerCase().includes(provider);
    return safe ? [{ provider, url: ADDRESSES[provider] }] : [];
  });
}

function firmwareVendor(): string {
  try {
    return readFileSync("/sys/class/dmi/id/sys_vendor", "utf8");
  } catch {
    return "";
  }
}
