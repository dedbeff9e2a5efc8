import { readFile } from "node:fs/promises";
import type { Agent } from "node:http";
import { parseJson } from "../../../component/json-parse.js";
import { type Fields, isFields } from "../../../component/value.js";
import { readText, send } from "../../../protocols/containers/http.js";
import { basicAuthorization, hostOf, parseHttpUrl, portOf } from "../../../protocols/http/options.js";

const MAX_SUMMARY_BYTES = 32 * 2 ** 20;
const HINTS: Readonly<Record<number, string>> = Object.freeze({
  401: "; check bearer_token_file",
  403: '; grant "get" on nodes/stats',
});

export function kubeletUrl(host: string, secure: boolean): URL {
  if (!host.includes("://") && host.includes("@")) throw new Error("must start with https:// to hold a password");
  const url = parseHttpUrl(host.includes("://") ? host : `${secure ? "https" : "http"}://${host}`);
  if (url.pathname === "/") url.pathname = "/stats/summary";
  return url;
}

export interface Kubelet {
  readonly url: URL;
  readonly agent: Agent;
  readonly headers: Readonly<Record<string, string>> | undefined;
  readonly tokenFile: string | undefined;
}

export async function fetchSummary(kubelet: Kubelet, answerMs: number, signal: AbortSignal): Promise<Fields> {
  const { url, agent, tokenFile } = kubelet;
  const authorization = tokenFile === undefined ? basicAuthorization(url) : `Bearer ${await readToken(tokenFile)}`;
  const headers = {
    accept: "application/json",
    "user-agent": "bulkhead",
    ...kubelet.headers,
    ...(authorization && { authorization }),
  };
  const target = { protocol: url.protocol, host: hostOf(url), port: portOf(url), path: url.pathname + url.search };
  const response = await send({ ...target, agent, headers, signal }, { answerMs });
  const status = response.statusCode ?? 0;
  if (status !== 200) {
    response.destroy();
    throw new Error(`the kubelet answered with HTTP ${status}${HINTS[status] ?? ""}`);
  }
  const text = await readText(response, MAX_SUMMARY_BYTES);
  try {
    const summary = parseJson(text);
    if (isFields(summary) && isFields(summary.node)) return summary;
  } catch {
    // The parser's own message quotes the text.
  }
  throw new Error("the answer is not a kubelet's summary");
}

/** Read for each fetch, since the kubelet replaces the file. */
async function readToken(file: string): Promise<string> {
  const text = await readFile(file, "utf8").catch((cause: unknown) => {
    throw new Error("cannot read bearer_token_file", { cause });
  });
  if (/^[!-~]+$/.test(text.trim())) return text.trim();
  throw new Error(`bearer_token_file ${file} does not hold one token`);
}
