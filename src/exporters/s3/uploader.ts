import { hash } from "node:crypto";
import type { PutObjectCommandInput, StorageClass } from "@aws-sdk/client-s3";
import type { ExporterContext, ProbeReport, Records, SendResult } from "../../component/exporter.js";
import { Buckets } from "../../protocols/aws/buckets.js";
import { codeOf, describeAwsError, isTransient, statusOf } from "../../protocols/aws/errors.js";
import { AwsSession } from "../../protocols/aws/session.js";
import { Gzipper } from "../../protocols/gzip.js";
import { probeTargetOf } from "../../protocols/http/probe.js";
import { probeConnection } from "../../protocols/probe.js";
import { keyMaker } from "./keys.js";
import type { Settings } from "./options.js";

/** Requests that run out of retries never come back for their key. */
const MOST_KEPT_KEYS = 4096;

/** Stores each request as one object. */
export class Uploader {
  readonly #settings: Settings;
  readonly #session: AwsSession;
  readonly #gzipper: Gzipper | undefined;
  readonly #newKey: (now: number) => string;
  readonly #common: Omit<PutObjectCommandInput, "Key">;
  /** The keys of failed uploads by their content. One may have been stored all the same, so its retry overwrites it. */
  readonly #unconfirmed = new Map<string, string[]>();
  #buckets: Promise<Buckets> | undefined;

  constructor(settings: Settings, { logger, buffers }: ExporterContext) {
    const [ending, type] = settings.marshaler === "body" ? [".log", "text/plain"] : [".ndjson", "application/x-ndjson"];
    this.#settings = settings;
    this.#session = new AwsSession(settings, { timeoutMs: settings.timeout, attempts: 1 }, logger);
    this.#gzipper = settings.gzip ? new Gzipper(settings.compression_level, buffers) : undefined;
    this.#newKey = keyMaker({ ...settings, extension: settings.gzip ? `${ending}.gz` : ending });
    this.#common = {
      Bucket: settings.bucket,
      ContentType: settings.gzip ? "application/gzip" : type,
      ServerSideEncryption: settings.server_side_encryption,
      SSEKMSKeyId: settings.sse_kms_key_id,
      StorageClass: settings.storage_class as StorageClass | undefined,
      ACL: settings.acl,
    };
  }

  /** Loads the SDK, the first time. */
  open(): Promise<Buckets> {
    this.#buckets ??= Buckets.load(this.#session);
    return this.#buckets;
  }

  async send(records: Records, signal: AbortSignal): Promise<SendResult> {
    const { bucket } = this.#settings;
    const pieces = records.runs().map(({ data }) => data);
    const body = (await this.#gzipper?.compress(pieces)) ?? Buffer.concat(pieces);
    const digest = hash("md5", body, "base64");
    const key = this.#takeKey(digest) ?? this.#newKey(Date.now());
    const request = { ...this.#common, Key: key, Body: body, ContentMD5: digest };
    try {
      await (await this.open()).call(bucket, (s3, limits) => s3.putObject(request, limits), signal);
      return { status: "delivered" };
    } catch (error) {
      const reason = `cannot store an object in s3://${bucket}: ${describeAwsError(error)}`;
      if (statusOf(error) === 413 || codeOf(error) === "EntityTooLarge") return { status: "split", reason };
      this.#keepKey(digest, key);
      // S3 does not look inside an object, so any other refusal is about the setup and never about the events.
      return { status: "retry", reason, unhealthy: !isTransient(error) };
    }
  }

  /** Lists one key, whose answer tells a wrong credential from a missing permission. */
  async probe(report: ProbeReport, signal: AbortSignal): Promise<void> {
    const { bucket, folders } = this.#settings;
    const address = `s3://${bucket}`;
    const request = { Bucket: bucket, Prefix: folders.find((folder) => folder !== ""), MaxKeys: 1 };
    let reachable = true;
    this.#session.transport.onRequest = async (origin) => {
      reachable = await probeConnection(address, await probeTargetOf(origin, this.#settings), report, signal);
      if (!reachable) throw new Error("unreachable");
    };
    try {
      await (await this.open()).call(bucket, (s3, limits) => s3.listObjectsV2(request, limits), signal);
      report(address, "auth", "ok", "the credentials are accepted");
      report(address, "bucket", "ok", "it exists; the permission to write was not tried");
    } catch (error) {
      if (!reachable) return;
      const code = codeOf(error);
      if (code === "AccessDenied") {
        report(
          address,
          "auth",
          "warning",
          "listing the bucket is denied; writing needs only s3:PutObject, and was not tried",
        );
      } else {
        const refused = statusOf(error) === 403 || /Credentials|Token/.test(code);
        report(address, refused ? "auth" : "bucket", "failed", describeAwsError(error));
      }
    } finally {
      this.#session.transport.onRequest = undefined;
    }
  }

  close(): void {
    this.#session.close();
  }

  #takeKey(digest: string): string | undefined {
    const keys = this.#unconfirmed.get(digest);
    if (keys?.length === 1) this.#unconfirmed.delete(digest);
    return keys?.pop();
  }

  #keepKey(digest: string, key: string): void {
    this.#unconfirmed.set(digest, [...(this.#unconfirmed.get(digest) ?? []), key]);
    const [oldest = ""] = this.#unconfirmed.keys();
    if (this.#unconfirmed.size > MOST_KEPT_KEYS) this.#unconfirmed.delete(oldest);
  }
}
