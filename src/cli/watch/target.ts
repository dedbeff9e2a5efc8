import type { Command } from "commander";
import { adminOf } from "../../index.js";
import { withConfigFlags } from "../config-flags.js";

const DEFAULT_ADDRESS = "127.0.0.1:5066";

/** An admin server. */
export interface Target {
  readonly name: string;
  readonly url: URL;
  readonly socketPath?: string;
  readonly token: string | undefined;
  /** No config or flag names it. */
  readonly guessed?: boolean;
}

/** Adds the flags that say which collector is meant, and returns the function that finds it. */
export function withTargetFlags(command: Command): () => Promise<Target> {
  command.option("--url <address>", "the admin server, as http://host:port or unix:///path, instead of the config's");
  const loadConfig = withConfigFlags(command, { optional: true });
  return async () => {
    const { url } = command.opts<{ url?: string }>();
    const given = process.env.BULKHEAD_HTTP_TOKEN || undefined;
    if (url !== undefined)
      return targetAt(url, given) ?? command.error("error: --url takes http://host:port or unix:///path");
    const admin = loadConfig.files().length === 0 ? undefined : adminOf(await loadConfig());
    // The collector may have been started with --set http.enabled=true.
    if (admin === undefined) return { ...(targetAt(DEFAULT_ADDRESS, given) as Target), guessed: true };
    const { address, token = given } = admin;
    if ("socket" in address) return targetAt(`unix://${address.socket}`, token) as Target;
    if (address.port === 0)
      command.error("error: http.port is 0, so the collector's log has the address; pass it as --url");
    const host = address.host === "0.0.0.0" ? "127.0.0.1" : address.host === "::" ? "::1" : address.host;
    return targetAt(`${host.includes(":") ? `[${host}]` : host}:${address.port}`, token) as Target;
  };
}

function targetAt(address: string, token: string | undefined): Target | undefined {
  if (address.startsWith("unix://")) {
    const socketPath = address.slice("unix://".length);
    return socketPath === "" ? undefined : { name: address, url: new URL("http://localhost"), socketPath, token };
  }
  const whole = address.includes("://") ? address : `http://${address}`;
  const url = /^https?:/.test(whole) && URL.canParse(whole) ? new URL(whole.replace(/\/?$/, "/")) : undefined;
  return url && { name: url.origin, url, token };
}
