import { readFile } from "node:fs/promises";
import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import type { ConnectionOptions } from "./options.js";

/** Where the address and credentials of a cluster come from. Equal sources mean one cluster. */
export type Source =
  | { readonly files: readonly string[]; readonly context: string | undefined }
  | { readonly server: string; readonly directory: string };

/** What a connection needs, as it is now. Certificates are PEM text. */
export interface Access {
  readonly server: string;
  /** The cluster's name in a kubeconfig. */
  readonly name?: string | undefined;
  readonly proxy?: string | undefined;
  readonly tls: {
    readonly ca_pem?: string | undefined;
    readonly cert_pem?: string | undefined;
    readonly key_pem?: string | undefined;
    readonly insecure_skip_verify?: boolean | undefined;
    readonly server_name_override?: string | undefined;
  };
  readonly authorization?: string | undefined;
  /** When to read all this again, as `Date.now()`; in a minute unless set. */
  readonly expiresAt?: number | undefined;
}

/** `undefined` if neither the options nor the environment name a cluster. Touches no disk. */
export function locateCluster(options: ConnectionOptions, env = process.env): Source | undefined {
  const named = options.kube_config ? [options.kube_config] : (env.KUBECONFIG ?? "").split(delimiter).filter(Boolean);
  if (named.length > 0 && options.in_cluster !== true) {
    const files = named.map((file) => resolve(file.replace(/^~(?=\/)/, homedir)));
    return { files, context: options.kube_context || undefined };
  }
  const host = env.KUBERNETES_SERVICE_HOST;
  if (!host || options.in_cluster === false) return undefined;
  const server = `https://${isIPv6(host) ? `[${host}]` : host}:${env.KUBERNETES_SERVICE_PORT || 443}`;
  return { server, directory: resolve(options.service_account_path) };
}

export async function serviceAccountAccess(server: string, directory: string): Promise<Access> {
  const token = await readFile(join(directory, "token"), "utf8");
  const ca_pem = await readFile(join(directory, "ca.crt"), "utf8");
  return { server, tls: { ca_pem }, authorization: `Bearer ${token.trim()}` };
}
