import type { S3 } from "@aws-sdk/client-s3";
import { bucketRegionOf } from "./errors.js";
import { REGION_NAME } from "./options.js";
import type { AwsSession } from "./session.js";

type Send<T> = (s3: S3, options: { abortSignal: AbortSignal }) => Promise<T>;

/** Sends each request to the region of its bucket, which it learns from S3's first refusal. */
export class Buckets {
  readonly #session: AwsSession;
  readonly #Client: typeof S3;
  readonly #clients = new Map<string, S3>();
  readonly #regions = new Map<string, string>();

  private constructor(session: AwsSession, Client: typeof S3) {
    this.#session = session;
    this.#Client = Client;
  }

  /** Loads the SDK. Opens no connection. */
  static async load(session: AwsSession): Promise<Buckets> {
    return new Buckets(session, (await import("@aws-sdk/client-s3")).S3);
  }

  regionOf(bucket: string): string {
    return this.#regions.get(bucket) ?? this.#session.region();
  }

  /** Takes a notice's word for where a bucket is. A custom endpoint has its own idea of regions. */
  hint(bucket: string, region: string): void {
    if (this.#session.options.endpoint === undefined && !this.#regions.has(bucket)) this.#regions.set(bucket, region);
  }

  async call<T>(bucket: string, send: Send<T>, signal: AbortSignal): Promise<T> {
    const from = (region: string): Promise<T> =>
      this.#session.call((options) => send(this.#clientIn(region), options), signal);
    const tried = this.regionOf(bucket);
    try {
      return await from(tried);
    } catch (error) {
      const actual = bucketRegionOf(error);
      if (actual === undefined || actual === tried || !REGION_NAME.test(actual)) throw error;
      this.#regions.set(bucket, actual);
      return from(actual);
    }
  }

  #clientIn(region: string): S3 {
    const { endpoint, path_style } = this.#session.options;
    const client =
      this.#clients.get(region) ??
      this.#session.client(
        region,
        (config) =>
          new this.#Client({
            ...config,
            ...(endpoint && { endpoint: endpoint.href }),
            forcePathStyle: path_style || endpoint?.hostname === "localhost",
            useArnRegion: true,
            expectContinueHeader: false,
            // Many other stores refuse the newer checksum headers.
            requestChecksumCalculation: "WHEN_REQUIRED",
            responseChecksumValidation: "WHEN_REQUIRED",
          }),
      );
    this.#clients.set(region, client);
    return client;
  }
}
