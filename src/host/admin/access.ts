import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { isLoopback } from "../../config/admin.js";

/** A request that is not served, with the reason for its sender. */
export class Refusal extends Error {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;

  constructor(status: number, message: string, headers: Readonly<Record<string, string>> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

export function hasToken({ headers }: IncomingMessage, token: string | undefined): boolean {
  const [, given] = /^Bearer +(\S+)$/i.exec(headers.authorization ?? "") ?? [];
  // Digests have one length, so that not even the token's shows in the time.
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return token !== undefined && given !== undefined && timingSafeEqual(digest(given), digest(token));
}

/** Any web site can make its own name resolve to loopback, and its scripts could then read what is served there. */
export function checkHostName(request: IncomingMessage, bound: string, configured: string): void {
  if (!isLoopback(bound) || request.headers.host === undefined) return;
  const name = request.headers.host
    .toLowerCase()
    .replace(/:\d*$/, "")
    .replace(/^\[|\]$|\.$/g, "");
  if (isIP(name) !== 0 || ["localhost", configured, hostname().toLowerCase()].includes(name)) return;
  throw new Refusal(403, "the Host header must be localhost or an IP address, unless the request has the token");
}
