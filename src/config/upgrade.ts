import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { z } from "zod";
import { converted, positiveDuration, positiveSize } from "../component/options.js";
import { beatsScope } from "./beats-body.js";
import { defaultPaths, enterPaths, readPaths } from "./paths.js";
import { loadPublicKey, publicKeyText } from "./public-key.js";
import { read } from "./read.js";
import type { Section } from "./section.js";

/** Plain data, with absolute paths and the keys themselves. */
export type UpgradeSettings = z.output<ReturnType<typeof upgradeOptions>>;

/** An `http://`, `https://` or `file://` URL. The error does not repeat the text, which may hold a password. */
export function parseSourceUri(text: string): string {
  if (text.startsWith("/")) return pathToFileURL(text).href;
  if (!/^(https?|file):\/\//i.test(text)) throw new Error("must start with http://, https://, file:// or /");
  if (!URL.canParse(text)) throw new Error("is not a valid URL; percent-encode any # / ? or @ in a password");
  const url = new URL(text);
  if (url.protocol === "file:" && url.host !== "") throw new Error("must have an absolute path, as in file:///srv");
  return url.href;
}

/** Relative paths start at `directory`. */
export function upgradeOptions(directory = ".") {
  const file = z
    .string()
    .transform((path) => resolve(directory, path))
    .optional();
  return z.strictObject({
    public_key: z
      .array(z.string().transform(converted((text) => publicKeyText(loadPublicKey(text, directory)))))
      .default([])
      .describe(
        "The keys that may sign an artifact: each a line of base64, PEM, or a file, starting at `path.config`.",
      ),
    source_uri: z
      .string()
      .transform(converted(parseSourceUri))
      .optional()
      .describe("The folder of the artifacts, by `https://`, `http://` or `file://`, unless a request names another."),
    tls: z
      .strictObject({
        ca_file: file.describe("A PEM file of authorities to trust beside the built-in ones."),
        cert_file: file.describe("A PEM file with the client's certificate."),
        key_file: file.describe("A PEM file with the client's private key."),
      })
      .optional(),
    retries: z.int().min(0).max(100).default(5).describe("How often a failed download is tried again."),
    timeout: positiveDuration()
      .prefault("1m")
      .describe("How long a download may stall, and the new version may take to become healthy or stay silent."),
    watch: positiveDuration().prefault("2m").describe("How long the new version must stay healthy."),
    max_size: positiveSize().prefault("1GiB").describe("The most that an artifact may hold, packed or unpacked."),
    allow_downgrade: z.boolean().default(false).describe("Accepts a version that is lower than the installed one."),
  });
}

/** The top-level `upgrade` of either form. Nothing, if it is absent or has errors, which are reported. */
export function readUpgrade(root: Section): UpgradeSettings | undefined {
  if (root.find("upgrade") === undefined) return undefined;
  const scope = root.scope.dialect === "beats" ? beatsScope(root) : root.scope;
  const paths = readPaths(root.within(scope).find("path"), defaultPaths());
  const section = root.within(enterPaths(scope, paths)).find("upgrade");
  return section && read(section, upgradeOptions(paths.config));
}
