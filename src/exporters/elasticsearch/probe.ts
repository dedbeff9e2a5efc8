import { describeError } from "../../component/errors.js";
import type { ProbeReport } from "../../component/exporter.js";
import { probeTargetOf } from "../../protocols/http/probe.js";
import { probeConnection, reportedTlsPort, unlessAborted } from "../../protocols/probe.js";
import { type Answer, errorOf, isSuccess, objectOf, parse, type Quote, readRefusal } from "./answer.js";
import type { Options } from "./options.js";
import { quoteFor } from "./quote.js";
import { type Request, SearchNode } from "./search-node.js";
import { nodesOf } from "./settings.js";

/** Sends each node a `_bulk` request without a document, and asks for its version. */
export async function probeNodes(options: Options, report: ProbeReport, signal: AbortSignal): Promise<void> {
  await Promise.all(
    nodesOf(options).map(async (url) => {
      const node = await SearchNode.open(url, options);
      await probeNode(node, url, options, report, signal).finally(() => node.close());
    }),
  );
}

async function probeNode(
  node: SearchNode,
  url: URL,
  options: Options,
  report: ProbeReport,
  signal: AbortSignal,
): Promise<void> {
  const { name } = node;
  const quote = quoteFor(options);
  const target = await probeTargetOf(url, options);
  if (!(await probeConnection(name, target, report, signal))) return;
  const ask = (request: Request): Promise<Answer> => unlessAborted(node.request(request, signal), signal);
  const fail = async (step: string, detail: string): Promise<void> => {
    if (step === "server" && (await reportedTlsPort(name, target, report, signal))) return;
    report(name, step, "failed", detail);
  };

  let bulk: Answer;
  try {
    const headers = { "content-type": "application/x-ndjson" };
    bulk = await ask({ method: "POST", path: "/_bulk", query: { ...options.parameters }, headers });
  } catch (error) {
    return fail("server", quote(describeError(error)));
  }
  if (!comesFromBulk(bulk)) {
    if (isSuccess(bulk)) return fail("server", `HTTP ${bulk.status}, but not from Elasticsearch; check the address`);
    const step = bulk.status === 407 ? "proxy" : bulk.status === 401 || bulk.status === 403 ? "auth" : "server";
    return fail(step, readRefusal(bulk, quote).reason);
  }
  report(name, "auth", "ok", "the request was let in; the right to write to an index shows only when writing");
  // A key that may only write cannot read the version, and needs not.
  const version = await ask({ method: "GET", path: "/" }).then(
    (answer) => versionIn(answer, quote),
    () => undefined,
  );
  report(name, "server", "ok", `${version ?? "a server that does not tell its version"} takes _bulk requests`);
}

/** The bulk API refuses a request without a body; what only imitates it may answer with no items. */
function comesFromBulk(answer: Answer): boolean {
  if (isSuccess(answer)) return typeof objectOf(parse(answer.body))?.errors === "boolean";
  const type = String(errorOf(answer.body)?.type);
  return answer.status === 400 && ["parse_exception", "action_request_validation_exception"].includes(type);
}

function versionIn({ body }: Answer, quote: Quote): string | undefined {
  const { number, distribution } = objectOf(objectOf(parse(body))?.version) ?? {};
  if (typeof number !== "string") return undefined;
  return `${distribution === "opensearch" ? "OpenSearch" : "Elasticsearch"} ${quote(number)}`;
}
