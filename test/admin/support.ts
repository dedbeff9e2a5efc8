import { type IncomingMessage, type RequestOptions, request } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import type { HostStatus } from "../../src/host/status.js";
import type { HostOptions } from "../../src/index.js";
import { startHost } from "../support/host.js";

export const TOKEN = "open-sesame";

/** A host with an admin server on a free port. */
export async function startWatched(config: object, options: HostOptions = {}) {
  const started = await startHost({ http: { enabled: true, port: 0, token: TOKEN }, ...config }, options);
  const urls = started.logs
    .filter(({ component }) => component === "admin")
    .map(({ message }) => /listening on (\S+)/.exec(message)?.[1] ?? "");
  return { ...started, urls, url: urls[0] as string };
}

function send(url: string, options: RequestOptions) {
  return new Promise<IncomingMessage>((resolve, reject) => {
    request(url, { agent: false, ...options }, resolve)
      .on("error", reject)
      .end();
  });
}

export async function ask(url: string, options: RequestOptions = {}) {
  const response = await send(url, options);
  const body = await text(response);
  return { status: response.statusCode, headers: response.headers, body, json: () => JSON.parse(body) };
}

/** Resolves when the tap is open. */
export async function openTap(url: string, query: string, options: RequestOptions = {}) {
  const response = await send(`${url}/tap?${query}`, { headers: { authorization: `Bearer ${TOKEN}` }, ...options });
  expect(response.statusCode).toBe(200);
  const samples: ReturnType<typeof JSON.parse>[] = [];
  const lines = createInterface({ input: response }).on("error", () => undefined);
  lines.on("line", (line) => samples.push(JSON.parse(line)));
  onTestFinished(() => void response.destroy());
  return { response, samples, ended: new Promise((resolve) => response.on("close", resolve)) };
}

/** The counts that do not add up, anywhere in a status. */
export function imbalances({ events, receivers, exporters }: HostStatus) {
  const parts = Object.values(receivers).flatMap((receiver) => [receiver, ...receiver.routes]);
  return [{ events }, ...parts, ...Object.values(exporters)].filter(({ events: counts }) => {
    const { filtered, delivered, rejected, queued } = counts;
    return counts.in !== filtered + delivered + rejected + queued || Object.values(counts).some((count) => count < 0);
  });
}
