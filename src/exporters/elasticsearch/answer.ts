import type { Records, Rejected, Retry, SendResult } from "../../component/exporter.js";

/** Asks for only what `readItems` needs. */
export const FILTER_PATH = "errors,items.*.error,items.*.status";

const ALL_CREATED = '{"errors":false,"items":[';
const CREATED = '{"create":{"status":201}}';
const MAX_CAUSES = 4;

export interface Answer {
  readonly status: number;
  readonly body: string;
  readonly retryAfterMs: number | undefined;
}

/** Makes text from the server fit for a reason: short, on one line, and without the exporter's secrets. */
export type Quote = (text: string) => string;

/** What the answer to a `_bulk` request means for its events. */
export function readBulkAnswer(answer: Answer, records: Pick<Records, "count">, quote: Quote): SendResult {
  if (isSuccess(answer)) return readItems(answer, records.count, quote);
  // A request that fails validation is refused whole, because of one event in it. Halving finds that event.
  const invalid = answer.status === 400 && errorOf(answer.body)?.type === "action_request_validation_exception";
  if (invalid || answer.status === 413) return { status: "split", reason: describeAnswer(answer, quote) };
  return readRefusal(answer, quote);
}

export function isSuccess({ status }: Answer): boolean {
  return status >= 200 && status < 300;
}

/** A refusal that is not about any one event, so the events are kept. */
export function readRefusal(answer: Answer, quote: Quote): Retry {
  const { status, retryAfterMs } = answer;
  const reason = describeAnswer(answer, quote);
  if (status === 408 || status === 429 || status >= 500) return { status: "retry", reason, afterMs: retryAfterMs };
  return { status: "retry", reason: reason + adviceFor(status), unhealthy: true };
}

function adviceFor(status: number): string {
  if (status === 401) return "; check the API key, or the user and password";
  if (status === 403) return "; check the privileges of the API key or user";
  if (status === 404 || status === 405) return "; check the address and its path";
  return status < 400 ? "; redirects are not followed, so check the address" : "";
}

function readItems(answer: Answer, count: number, quote: Quote): SendResult {
  // Comparing with the usual answer costs far less than parsing it.
  if (count > 0 && answer.body === `${ALL_CREATED}${`${CREATED},`.repeat(count - 1)}${CREATED}]}`) {
    return { status: "delivered" };
  }
  const items = objectOf(parse(answer.body))?.items;
  if (!Array.isArray(items)) {
    const reason = `the answer is not a bulk result (${describeAnswer(answer, quote)}); check the address`;
    return { status: "retry", reason, unhealthy: true };
  }
  if (items.length !== count) {
    return { status: "retry", reason: `the answer has ${items.length} results for ${count} events` };
  }
  const failures = new Map<number, Retry | Rejected>();
  let denied = 0;
  for (let index = 0; index < count; index++) {
    const [operation, result] = Object.entries(objectOf(items[index]) ?? {})[0] ?? [];
    const { status, error } = objectOf(result) ?? {};
    if (typeof status !== "number" || status < 200) {
      failures.set(index, { status: "retry", reason: "the answer has a result without a status" });
    } else if (!isStored(operation, status, error)) {
      const reason = describe(status, describeCause(error), quote);
      failures.set(index, { status: status >= 400 && status < 500 && status !== 429 ? "rejected" : "retry", reason });
      if (status === 401 || status === 403 || status === 404) denied++;
    }
  }
  if (failures.size === 0) return { status: "delivered" };
  // A key without the right to write fails item by item. The pause keeps the backlog out of the dead letters.
  if (denied === count) for (const [index, failure] of failures) failures.set(index, { ...failure, unhealthy: true });
  return { status: "mixed", failures };
}

/** Whether the cluster is now as the event asked. */
function isStored(operation: string | undefined, status: number, error: unknown): boolean {
  if (status === 409) return operation === "create";
  return error === undefined && (status < 300 || (status === 404 && operation === "delete"));
}

function describeAnswer({ status, body }: Answer, quote: Quote): string {
  return describe(status, describeCause(objectOf(parse(body))?.error) || body, quote);
}

function describe(status: number, detail: string, quote: Quote): string {
  const text = quote(detail);
  return text === "" ? `HTTP ${status}` : `HTTP ${status}: ${text}`;
}

function describeCause(error: unknown): string {
  if (typeof error === "string") return error;
  const parts: unknown[] = [];
  let cause = objectOf(error);
  for (let depth = 0; cause !== undefined && depth < MAX_CAUSES; depth++, cause = objectOf(cause.caused_by)) {
    parts.push(cause.type, cause.reason);
  }
  return parts.filter((part) => typeof part === "string").join(": ");
}

export function errorOf(body: string): Record<string, unknown> | undefined {
  return objectOf(objectOf(parse(body))?.error);
}

export function parse(body: string): unknown {
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}

export function objectOf(value: unknown): Record<string, unknown> | undefined {
  return typeof value === "object" && value !== null ? (value as Record<string, unknown>) : undefined;
}
