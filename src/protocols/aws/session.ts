import type { S3ClientConfig } from "@aws-sdk/client-s3";
import type { Logger } from "../../component/logger.js";
import { MAX_TIMER_MS, sleep } from "../../component/sleep.js";
import { unlessAborted } from "../probe.js";
import { describeAwsError, isTransient } from "./errors.js";
import { type AwsOptions, isAmazon } from "./options.js";
import { Transport } from "./transport.js";

type ClientConfig = Pick<
  S3ClientConfig,
  "region" | "credentials" | "profile" | "maxAttempts" | "useFipsEndpoint" | "requestHandler" | "logger"
>;
type Credentials = { accessKeyId: string; secretAccessKey: string; sessionToken?: string; expiration?: Date };

export interface CallLimits {
  /** For one attempt. */
  readonly timeoutMs: number;
  readonly attempts: number;
}

const FIRST_RETRY_MS = 200;
/** The SDK asks for new credentials this long before the old ones end. */
const RENEWAL_MS = 300_000;
const NODE_NOTICE_OFF = "AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED";

/** One component's way to AWS: connections, credentials, time limits and retries. Loads nothing until it is used. */
export class AwsSession {
  readonly options: AwsOptions;
  readonly transport: Transport;
  readonly #limits: CallLimits;
  readonly #logger: Logger;
  readonly #closed = new AbortController();
  #role: Credentials | undefined;

  constructor(options: AwsOptions, limits: CallLimits, logger: Logger) {
    this.options = options;
    this.transport = new Transport(options);
    this.#limits = limits;
    this.#logger = logger;
  }

  /** The region to use where `hint`, taken from a URL, may name one. */
  region(hint?: string): string {
    const { region, default_region, endpoint } = this.options;
    const fallback = process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || "us-east-1";
    return region ?? hint ?? (endpoint && regionIn(endpoint)) ?? default_region ?? fallback;
  }

  /** The endpoint for services other than S3: one of Amazon's own is taken to be S3's. */
  get standIn(): { endpoint?: string } {
    const { endpoint } = this.options;
    return endpoint === undefined || isAmazon(endpoint) ? {} : { endpoint: endpoint.href };
  }

  /** Makes a client of the SDK. It needs no closing of its own. */
  client<Client>(region: string, create: (config: ClientConfig) => Client): Client {
    const assumed = this.options.role_arn === undefined ? {} : { credentials: () => this.#assumeRole(region) };
    return quietly(() => create({ ...this.#config(region), ...assumed }));
  }

  /** Makes a request, and repeats it a few times while it fails in a way that may pass. Ends when `signal` aborts. */
  async call<T>(send: (options: { abortSignal: AbortSignal }) => Promise<T>, signal: AbortSignal): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#attempt(send, signal);
      } catch (error) {
        if (signal.aborted || attempt >= this.#limits.attempts || !isTransient(error)) throw error;
        await sleep(FIRST_RETRY_MS * 2 ** (attempt - 1) * (0.5 + Math.random()), signal);
      }
    }
  }

  close(): void {
    this.#closed.abort();
    this.transport.close();
  }

  async #attempt<T>(send: (options: { abortSignal: AbortSignal }) => Promise<T>, signal: AbortSignal): Promise<T> {
    signal.throwIfAborted();
    const { timeoutMs } = this.#limits;
    const attempt = new AbortController();
    const abort = (): void => attempt.abort(signal.reason);
    const late = (): void => attempt.abort(new Error(`no answer within ${timeoutMs / 1000} s`));
    const timer = setTimeout(late, Math.min(timeoutMs, MAX_TIMER_MS));
    signal.addEventListener("abort", abort);
    try {
      // The search for credentials does not heed the signal.
      return await unlessAborted(send({ abortSignal: attempt.signal }), attempt.signal);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", abort);
    }
  }

  #config(region: string): ClientConfig {
    const { access_key_id, secret_access_key, session_token, credential_profile_name, shared_credential_file } =
      this.options;
    const ignore = (): void => {};
    const warn = (text: unknown): void => this.#logger.debug(`the AWS SDK says: ${String(text)}`);
    return {
      region,
      // The SDK's waits between its own attempts cannot be cut short by a stop.
      maxAttempts: 1,
      requestHandler: { handle: this.transport.handle.bind(this.transport) },
      logger: { debug: ignore, info: ignore, error: ignore, warn },
      ...(this.options.fips_enabled && { useFipsEndpoint: true }),
      ...(credential_profile_name && { profile: credential_profile_name }),
      ...(shared_credential_file && {
        filepath: shared_credential_file,
        profile: credential_profile_name ?? "default",
      }),
      ...(access_key_id &&
        secret_access_key && {
          credentials: {
            accessKeyId: access_key_id,
            secretAccessKey: secret_access_key,
            ...(session_token && { sessionToken: session_token }),
          },
        }),
    };
  }

  async #assumeRole(region: string): Promise<Credentials> {
    if (this.#role !== undefined && Number(this.#role.expiration) - Date.now() > RENEWAL_MS) return this.#role;
    const { role_arn, external_id, assume_role } = this.options;
    const { STS } = await import("@aws-sdk/client-sts");
    const sts = quietly(() => new STS({ ...this.#config(region), ...this.standIn }));
    const request = {
      RoleArn: role_arn,
      RoleSessionName: "bulkhead",
      ExternalId: external_id,
      DurationSeconds: Math.round(assume_role.duration / 1000),
    };
    const answer = await this.#attempt((limits) => sts.assumeRole(request, limits), this.#closed.signal).catch(
      (error: unknown) => {
        // A new error, so that a refusal by STS is never taken for one by S3 or SQS.
        throw new Error(`cannot assume the role ${role_arn}: ${describeAwsError(error)}`);
      },
    );
    const { AccessKeyId, SecretAccessKey, SessionToken, Expiration } = answer.Credentials ?? {};
    if (!AccessKeyId || !SecretAccessKey || !SessionToken || !Expiration) {
      throw new Error(`cannot assume the role ${role_arn}: the answer holds no credentials`);
    }
    this.#role = {
      accessKeyId: AccessKeyId,
      secretAccessKey: SecretAccessKey,
      sessionToken: SessionToken,
      expiration: Expiration,
    };
    return this.#role;
  }
}

/** The region in the host name of a queue or an endpoint, such as `sqs.eu-west-1.amazonaws.com`. */
export function regionIn({ hostname }: URL): string | undefined {
  return /(?:^|\.|^s3-)([a-z]{2}(?:-[a-z]+){1,2}-\d+)\./.exec(hostname)?.[1];
}

/** A new client tells standard error which Node versions later SDKs will need, unless this variable is set. */
function quietly<T>(create: () => T): T {
  const before = process.env[NODE_NOTICE_OFF];
  process.env[NODE_NOTICE_OFF] = "true";
  try {
    return create();
  } finally {
    if (before === undefined) delete process.env[NODE_NOTICE_OFF];
    else process.env[NODE_NOTICE_OFF] = before;
  }
}
