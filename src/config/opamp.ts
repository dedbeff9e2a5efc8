import { join, resolve } from "node:path";
import { z } from "zod";
import { converted, positiveDuration, positiveSize } from "../component/options.js";
import { beatsScope } from "./beats-body.js";
import { defaultPaths, enterPaths, readPaths } from "./paths.js";
import { loadPublicKey, publicKeyText } from "./public-key.js";
import { read } from "./read.js";
import type { Section } from "./section.js";

/** Plain data, with absolute paths and the keys themselves. */
export type OpampSettings = z.output<ReturnType<typeof opampOptions>> & {
  /** The host's `path.data`, and the folder in it that holds the client's state. */
  readonly data: string;
  readonly directory: string;
};

const OWN_HEADERS = /^(content-(length|encoding|type)|(transfer|accept)-encoding|connection|upgrade|expect)$/i;

/** The error does not repeat the text, which may hold a password. */
function parseEndpoint(text: string): string {
  if (/^wss?:/i.test(text)) throw new Error("WebSocket is not supported; write http:// or https:// with the same path");
  if (!/^https?:\/\//i.test(text)) throw new Error("must start with http:// or https://");
  if (!URL.canParse(text)) throw new Error("is not a valid URL; percent-encode any # / ? or @ in a password");
  const url = new URL(text);
  if (`${url.pathname}${url.hash}`.includes("@")) throw new Error("is ambiguous; percent-encode any # / ? or @");
  return url.href;
}

/** Relative paths start at `directory`. */
export function opampOptions(directory = ".") {
  const file = z
    .string()
    .transform((path) => resolve(directory, path))
    .optional();
  const headerName = z
    .string()
    .regex(/^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/, "is not a valid header name")
    .refine((name) => !OWN_HEADERS.test(name), "this header is set by Bulkhead");
  const headerValue = z
    .string()
    .trim()
    .regex(/^[\t\x20-\x7e]*$/, "a header's value must be printable ASCII, on one line");
  return z.strictObject({
    endpoint: z
      .string()
      .transform(converted(parseEndpoint))
      .describe("The server's whole URL, such as `https://opamp.example.com/v1/opamp`."),
    headers: z.record(headerName, headerValue).default({}).describe("Sent with every request."),
    tls: z
      .strictObject({
        ca_file: file.describe("A PEM file of the authorities to trust, in place of the built-in ones."),
        cert_file: file.describe("A PEM file with the client's certificate."),
        key_file: file.describe("A PEM file with the client's private key."),
        server_name_override: z.string().optional().describe("The name to verify, in place of the URL's host."),
      })
      .refine((tls) => !tls.cert_file === !tls.key_file, "cert_file and key_file go together")
      .optional(),
    polling_interval: positiveDuration().prefault("30s").describe("The time between two check-ins."),
    timeout: positiveDuration().prefault("30s").describe("How long one check-in may take."),
    compression: z.enum(["gzip", "none"]).default("gzip").describe("For requests of more than 1 KiB."),
    max_response_size: positiveSize().prefault("16MiB").describe("The most that an answer may hold, packed or not."),
    instance_uid: z
      .guid("expected a UUID")
      .transform((uid) => uid.toLowerCase())
      .optional()
      .describe("This collector's identity. Unless set, one is made and stored."),
    attributes: z.record(z.string(), z.string()).default({}).describe("Added to the description that the server gets."),
    public_key: z
      .array(z.string().transform(converted((text) => publicKeyText(loadPublicKey(text, directory)))))
      .min(1)
      .optional()
      .describe("The keys that may sign a config: each a line of base64, PEM, or a file, starting at `path.config`."),
    allow_unsigned: z
      .boolean()
      .default(false)
      .describe("Although a key is set, accepts an unsigned config that leaves the protected receivers alone."),
    min_revision: z.int().min(0).default(0).describe("Refuses a lower revision, even where no state is stored."),
  });
}

/** The top-level `opamp` of either form. Nothing, if it is absent or has errors, which are reported. */
export function readOpamp(root: Section): OpampSettings | undefined {
  if (root.find("opamp") === undefined) return undefined;
  const scope = root.scope.dialect === "beats" ? beatsScope(root) : root.scope;
  const paths = readPaths(root.within(scope).find("path"), defaultPaths());
  const section = root.within(enterPaths(scope, paths)).find("opamp");
  const options = section && read(section, opampOptions(paths.config));
  if (section === undefined || options === undefined) return undefined;
  if (options.public_key === undefined) {
    // A variable that is not set must not turn verification off.
    section.find("public_key")?.error("is empty; give a key, or leave the setting out");
    for (const name of ["allow_unsigned", "min_revision"] as const) {
      if (options[name]) section.find(name)?.error("needs opamp.public_key");
    }
  }
  if (options.endpoint.startsWith("http:")) section.find("tls")?.error("needs an https:// endpoint");
  return { ...options, data: paths.data, directory: join(paths.data, "opamp") };
}
