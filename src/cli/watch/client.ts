import { get, type IncomingMessage } from "node:http";
import { get as getSecurely } from "node:https";
import { text } from "node:stream/consumers";
import type { Host } from "../../index.js";
import type { Target } from "./target.js";

const PATIENCE_MS = 5000;

export type HostStatus = ReturnType<Host["status"]>;

/** The server has answered, and said no. */
export class Refused extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Resolves when the headers of a 200 have come. Only a stream may be silent for long after them. */
export async function open(target: Target, path: string, stream = false): Promise<IncomingMessage> {
  const { name, url, socketPath, token, guessed } = target;
  const headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const options = { headers, socketPath, agent: false, timeout: PATIENCE_MS };
    const request = (url.protocol === "https:" ? getSecurely : get)(new URL(path, url), options, resolve);
    request.on("timeout", () => request.destroy(new Error(`no answer for ${PATIENCE_MS / 1000}s`)));
    request.on("error", (error: NodeJS.ErrnoException) => {
      const absent = error.code === "ECONNREFUSED" || error.code === "ENOENT";
      const advice = guessed
        ? "start the collector with http.enabled: true, or use --url"
        : "is the collector running?";
      reject(new Error(`cannot reach ${name}: ${absent ? `nothing listens there; ${advice}` : error.message}`));
    });
  });
  if (response.statusCode !== 200) {
    const reason = (await text(response))
      .trim()
      .slice(0, 1000)
      .replace(/\p{Cc}/gu, " ");
    throw new Refused(response.statusCode ?? 0, `${name} answered ${response.statusCode}: ${reason}`);
  }
  if (stream) response.socket.setTimeout(0);
  return response;
}
