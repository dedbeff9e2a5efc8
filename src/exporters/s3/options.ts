import { z } from "zod";
import type { OptionReport } from "../../component/definition.js";
import { converted, duration, positiveDuration, positiveSize } from "../../component/options.js";
import {
  awsOptions,
  bucketName,
  checkAws,
  endpointUrl,
  optionalText,
  regionName,
} from "../../protocols/aws/options.js";
import { parseZone } from "../../protocols/parsers/time-zone.js";
import { formatPartition } from "./keys.js";

const HOURLY = "year=%Y/month=%m/day=%d/hour=%H";
const LARGEST_OBJECT = 1024 * 1024 * 1024;
/** S3 takes keys of 1,024 bytes, and the end of each is ours. */
const LONGEST_PREFIX_BYTES = 900;

function checked(check: (text: string) => unknown): z.ZodType<string, string> {
  return z.string().transform(
    converted((text) => {
      check(text);
      return text;
    }),
  );
}

const partitionFormat = () => checked((text) => formatPartition(text, 0));
const compression = () => z.enum(["gzip", "none"]).optional();
const storageClass = () =>
  z
    .string()
    .regex(/^[A-Z_]+$/, "expected a name such as STANDARD_IA")
    .optional();
const acl = () =>
  z
    .enum([
      ...["private", "public-read", "public-read-write", "authenticated-read", "aws-exec-read"],
      ...["bucket-owner-read", "bucket-owner-full-control"],
    ] as const)
    .optional();

function uploaderOptions() {
  const ignored = "Ignored, with a warning: `retry_on_failure` decides.";
  return z.strictObject({
    s3_bucket: bucketName().optional().describe("As `bucket`."),
    s3_base_prefix: z.string().optional().describe("A folder before `s3_prefix`."),
    s3_prefix: z.string().optional().describe("As `prefix`."),
    s3_partition_format: partitionFormat().optional().describe("As `partition_format`, but by minute unless set."),
    s3_partition: z.enum(["hour", "minute"]).optional().describe("The older way to choose the partition."),
    s3_partition_timezone: checked(parseZone).optional().describe("As `partition_timezone`."),
    file_prefix: z.string().optional().describe("As `file_prefix`."),
    region: regionName().describe("As `region`."),
    endpoint: z
      .string()
      .optional()
      .refine((text) => endpointUrl().safeParse(text ?? "").success, "is not a valid URL")
      .describe("As `endpoint`."),
    disable_ssl: z.boolean().default(false).describe("Uses http:// for an `endpoint` that has no scheme."),
    s3_force_path_style: z.boolean().default(false).describe("As `path_style`."),
    role_arn: optionalText().describe("As `role_arn`."),
    compression: compression().describe("As `compression`."),
    storage_class: storageClass().describe("As `storage_class`."),
    acl: acl().describe("As `acl`."),
    retry_mode: z.string().optional().describe(ignored),
    retry_max_attempts: z.int().optional().describe(ignored),
    retry_max_backoff: duration().optional().describe(ignored),
  });
}

export const schema = z.strictObject({
  bucket: bucketName().optional().describe("The bucket to write to."),
  prefix: z.string().optional().describe("The folder that all keys start with."),
  partition_format: partitionFormat().optional().describe(`The folders below it; \`${HOURLY}\` unless set.`),
  partition_timezone: checked(parseZone).optional().describe("The zone of those; UTC unless set."),
  file_prefix: z.string().optional().describe("The start of each object's own name."),
  max_size: positiveSize()
    .refine((bytes) => bytes <= LARGEST_OBJECT, "must be at most 1GiB")
    .prefault("16MiB")
    .describe("An object is cut at this size, before compression."),
  flush_interval: duration().prefault("60s").describe("Or when its first event has waited this long."),
  compression: compression().describe("`gzip` unless set."),
  compression_level: z.int().min(1).max(9).default(3).describe("Higher is smaller and slower."),
  marshaler: z
    .enum(["ndjson", "body"], "expected ndjson or body; OTLP and Sumo Logic objects are not supported")
    .optional()
    .describe("Each line is the event as JSON (`ndjson`, unless set), or its `message` alone."),
  server_side_encryption: z
    .enum(["AES256", "aws:kms", "aws:kms:dsse"])
    .optional()
    .describe("Unless set, the bucket's default applies."),
  sse_kms_key_id: optionalText().describe("The KMS key; implies `aws:kms`."),
  storage_class: storageClass().describe("Such as `STANDARD_IA` or `GLACIER_IR`."),
  acl: acl().describe("A canned ACL for each object."),
  workers: z.int().min(1).max(32).default(2).describe("Uploads at once, for each receiver."),
  timeout: positiveDuration().prefault("120s").describe("The limit for one upload."),
  ...awsOptions(),
  s3uploader: uploaderOptions().optional().describe("The Collector's names."),
});

export type Options = z.output<typeof schema>;

/** The options with the Collector's names folded into ours, and all defaults filled in. */
export function settle(options: Options) {
  const theirs = options.s3uploader;
  const plain = theirs?.disable_ssl && theirs.endpoint && !theirs.endpoint.includes("://");
  const byMinute = theirs !== undefined && theirs.s3_partition !== "hour";
  return {
    ...options,
    bucket: options.bucket ?? theirs?.s3_bucket ?? "",
    folders: [theirs?.s3_base_prefix ?? "", options.prefix ?? theirs?.s3_prefix ?? ""],
    partition: options.partition_format ?? theirs?.s3_partition_format ?? (byMinute ? `${HOURLY}/minute=%M` : HOURLY),
    timezone: options.partition_timezone ?? theirs?.s3_partition_timezone ?? "UTC",
    filePrefix: options.file_prefix ?? theirs?.file_prefix ?? "",
    region: options.region ?? theirs?.region,
    endpoint: options.endpoint ?? endpointUrl().parse(`${plain ? "http://" : ""}${theirs?.endpoint ?? ""}`),
    path_style: options.path_style || theirs?.s3_force_path_style === true,
    role_arn: options.role_arn ?? theirs?.role_arn,
    gzip: (options.compression ?? theirs?.compression) !== "none",
    storage_class: options.storage_class ?? theirs?.storage_class,
    acl: options.acl ?? theirs?.acl,
    server_side_encryption: options.server_side_encryption ?? (options.sse_kms_key_id ? "aws:kms" : undefined),
  };
}

export type Settings = ReturnType<typeof settle>;

export async function check(options: Options, report: OptionReport): Promise<void> {
  const settings = settle(options);
  const theirs = options.s3uploader;
  if (settings.bucket === "") report.error([], "needs bucket, or s3uploader.s3_bucket");
  if (
    Buffer.byteLength([...settings.folders, settings.partition, settings.filePrefix].join("/")) > LONGEST_PREFIX_BYTES
  ) {
    report.error([], `the prefixes and the partition must be at most ${LONGEST_PREFIX_BYTES} bytes together`);
  }
  if (options.sse_kms_key_id !== undefined && options.server_side_encryption === "AES256") {
    report.error(["sse_kms_key_id"], "needs server_side_encryption aws:kms, not AES256");
  }
  await checkAws(settings, report);
  if (theirs === undefined) return;
  for (const name of ["bucket", "prefix", "partition_format", "partition_timezone"] as const) {
    if (options[name] !== undefined && theirs[`s3_${name}`] !== undefined) {
      report.error([name], `is also set as s3uploader.s3_${name}; keep one`);
    }
  }
  for (const name of [
    "file_prefix",
    "region",
    "endpoint",
    "role_arn",
    "compression",
    "storage_class",
    "acl",
  ] as const) {
    if (options[name] !== undefined && theirs[name] !== undefined) {
      report.error([name], `is also set as s3uploader.${name}; keep one`);
    }
  }
  for (const name of ["retry_mode", "retry_max_attempts", "retry_max_backoff"] as const) {
    if (theirs[name] !== undefined) report.warn(["s3uploader", name], "ignored: retry_on_failure decides");
  }
  if (theirs.disable_ssl && settings.endpoint?.protocol !== "http:") {
    report.warn(["s3uploader", "disable_ssl"], "not used: it applies to an endpoint without a scheme");
  }
  if (options.marshaler === undefined) {
    report.warn(["s3uploader"], "objects are NDJSON, not the Collector's OTLP JSON; set marshaler: ndjson to confirm");
  }
}
