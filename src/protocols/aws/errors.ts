import { describeError } from "../../component/errors.js";

/** What the SDK adds to the errors that a service sends. */
interface ServiceError {
  readonly name?: string;
  readonly message?: string;
  readonly $metadata?: { readonly httpStatusCode?: number };
  readonly $response?: { readonly statusCode?: number; readonly headers?: Readonly<Record<string, string>> };
}

const PASSING = /Throttl|SlowDown|RequestTimeout|RequestLimit|OverLimit|TooSkewed|BadDigest|IncompleteBody/;
const NO_CREDENTIALS = "CredentialsProviderError";

function parts(error: unknown): ServiceError {
  return error instanceof Error ? error : {};
}

/** The HTTP status of a service's refusal. Nothing if no answer came. */
export function statusOf(error: unknown): number | undefined {
  const { $metadata, $response } = parts(error);
  const status = $metadata?.httpStatusCode ?? $response?.statusCode;
  return status !== undefined && status >= 300 ? status : undefined;
}

/** The service's name for the error, such as `NoSuchKey`. */
export function codeOf(error: unknown): string {
  return parts(error).name ?? "";
}

/** Where S3 says that the bucket is. */
export function bucketRegionOf(error: unknown): string | undefined {
  return parts(error).$response?.headers?.["x-amz-bucket-region"];
}

/** Whether the same request may well succeed in a moment, with nobody changing anything. */
export function isTransient(error: unknown): boolean {
  const status = statusOf(error);
  if (status === undefined) return codeOf(error) !== NO_CREDENTIALS;
  return status >= 500 || status === 408 || status === 429 || PASSING.test(codeOf(error));
}

export function describeAwsError(error: unknown): string {
  const [status, code] = [statusOf(error), codeOf(error)];
  if (code === NO_CREDENTIALS) {
    return `no AWS credentials (${parts(error).message}); set access_key_id and secret_access_key, or a profile`;
  }
  if (status === undefined) return describeError(error);
  // A refusal of the signature may go on to quote the request, session token included.
  const [message = ""] = (parts(error).message ?? "").split("\n", 1);
  const known = !/^(Unknown|Error$|SyntaxError$|\d+$)/.test(code);
  return known ? `HTTP ${status} ${code}: ${message.slice(0, 400)}` : `HTTP ${status}`;
}
