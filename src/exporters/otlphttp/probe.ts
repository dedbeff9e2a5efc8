import { STATUS_CODES } from "node:http";
import type { ProbeReport } from "../../component/exporter.js";
import { displayUrl } from "../../protocols/http/options.js";
import { type Answer, post } from "../../protocols/http/post.js";
import { probeTargetOf } from "../../protocols/http/probe.js";
import { encodingOf } from "../../protocols/otlp/response.js";
import { probeConnection, reportedTlsPort } from "../../protocols/probe.js";
import type { Options } from "./options.js";
import { MAX_RESPONSE_BYTES, type Outcomes, partialSuccessOf, statusMessageOf } from "./outcomes.js";
import type { Target } from "./target.js";

type Verdict = [step: string, outcome: Parameters<ProbeReport>[2], detail: string];

/** `body` is a request without records, which OTLP tells servers to accept. */
export async function probeTarget(
  { url, agent, headers, outcomes }: Target,
  body: Buffer,
  options: Options,
  report: ProbeReport,
  signal: AbortSignal,
): Promise<void> {
  const address = displayUrl(url);
  const target = await probeTargetOf(url, options);
  if (!(await probeConnection(address, target, report, signal))) return;
  const limits = { timeoutMs: options.timeout, maxResponseBytes: MAX_RESPONSE_BYTES, signal };
  const verdicts = await post({ url, agent, headers, body: [body], ...limits }).then(
    (answer) => judge(answer, outcomes),
    (error): Verdict[] => [["server", "failed", outcomes.ofFailure(error).reason]],
  );
  const unheard = verdicts.some(([step, outcome]) => step === "server" && outcome === "failed");
  if (unheard && (await reportedTlsPort(address, target, report, signal))) return;
  for (const verdict of verdicts) report(address, ...verdict);
}

function judge(answer: Answer, outcomes: Outcomes): Verdict[] {
  const { status, headers, body } = answer;
  const said = `answered ${status} ${STATUS_CODES[status] ?? ""}`.trimEnd();
  const letIn: Verdict = ["auth", "ok", "the request was let in"];
  if (status >= 200 && status < 300) {
    const typed = encodingOf(headers["content-type"]) !== undefined;
    if (body.length === 0 && !typed) return [letIn, ["server", "warning", `${said}, with nothing that shows OTLP`]];
    if (typed && partialSuccessOf(answer) !== undefined) return [letIn, ["server", "ok", "takes OTLP over HTTP"]];
    return [["server", "failed", `${said}, but not as an OTLP server does; check endpoint`]];
  }
  const result = outcomes.ofAnswer(answer, 0);
  const reason = "reason" in result ? result.reason : said;
  if (status === 401 || status === 403) return [["auth", "failed", reason]];
  if (status === 407) return [["proxy", "failed", reason]];
  if ((status === 400 || status === 422) && statusMessageOf(answer) !== undefined) {
    return [letIn, ["server", "warning", `speaks OTLP, but refuses a request without records: ${reason}`]];
  }
  return [["server", "failed", reason]];
}
