import { z } from "zod";
import { converted, duration, fieldPath, positiveDuration, positiveSize } from "../../component/options.js";
import { compileMatcher } from "../../component/pattern/matcher.js";
import { pattern } from "../../component/pattern/pattern.js";
import { Timestamp } from "../../component/timestamp.js";
import { awsOptions, BUCKET_NAME, bucketName, optionalText } from "../../protocols/aws/options.js";
import { httpUrl } from "../../protocols/http/options.js";
import { parsersOption } from "../../protocols/parsers/options.js";
import { timestampParser } from "./parsing/json.js";

/** A part of a bucket to list. For an access point, `bucket` is its ARN. */
export interface Listing {
  readonly bucket: string;
  readonly prefix: string;
}

const MAX_MESSAGE_BYTES = 256 * 1024 * 1024;

function instant(): z.ZodType<number, string> {
  return z.string().transform(
    converted((text) => {
      const full = text.replace(/^[\d-]{10}$/, "$&T00:00").replace(/^[\d-]{10}[T ]\d\d:\d\d(?!:)/, "$&:00");
      const time = Timestamp.parse(full);
      if (time === undefined) throw new Error(`"${text}" is not a time: write 2026-01-31T12:00, in UTC or with a zone`);
      return time.toMillis();
    }),
  );
}

function bucketArn(): z.ZodType<string, string> {
  return z.string().transform(
    converted((text) => {
      const name = text.replace(/^arn:[a-z-]+:s3:::/, "");
      if (BUCKET_NAME.test(name)) return name;
      throw new Error("expected arn:aws:s3:::BUCKET; a path goes in bucket_list_prefix or backup_to_bucket_prefix");
    }),
  );
}

function listing(): z.ZodType<Listing, string> {
  return z.string().transform(
    converted((text) => {
      const [, bucket = "", prefix = ""] = /^s3:\/\/([^/]*)\/?(.*)$/s.exec(text) ?? [];
      if (!BUCKET_NAME.test(bucket)) throw new Error("expected s3://BUCKET or s3://BUCKET/PREFIX");
      return { bucket, prefix };
    }),
  );
}

/** For Filebeat's options whose absence would misread or delete data, so that a warning is not enough. */
function unsupported(): z.ZodOptional<z.ZodUnknown> {
  return z
    .unknown()
    .refine((value) => value === undefined, "is not supported")
    .optional()
    .describe("Filebeat's option; not supported, and an error.");
}

/** How an object is read. A file selector may set each of these anew. */
function readingOptions() {
  const timeOptions = z.strictObject({
    timestamp_field: fieldPath().prefault("@timestamp").describe("The key that holds the time, for `json`."),
    timestamp_format: z
      .string()
      .transform(converted(timestampParser))
      .prefault("timeISO8601")
      .describe("Or `timeUnixMilliseconds`, `timeUnixSeconds`, or `time:` and a Go layout."),
  });
  return {
    log_format: z
      .enum(["elb", "alb", "nlb", "cloudfront", "waf", "cloudtrail", "json", "plain"])
      .optional()
      .describe("Turns each record into fields. Unset or `plain`, its text goes to `message`."),
    log_format_options: timeOptions.optional(),
    key_regex_fields: z
      .string()
      .transform(converted(compileMatcher))
      .refine(({ names }) => names.size > 0, "has no named group, such as (?P<environment>[^-]+)")
      .optional()
      .describe("Each named group that matches the object's key becomes a field."),
    content_type: optionalText().describe("Replaces the object's own. A JSON type splits by value, not by line."),
    expand_event_list_from_field: optionalText().describe("The top-level key whose list holds the records, or `.[]`."),
    encoding: optionalText().describe("Unset, it is UTF-8 or what the first bytes show."),
    max_bytes: positiveSize()
      .refine((bytes) => bytes <= MAX_MESSAGE_BYTES, "must be at most 256MiB")
      .optional()
      .describe("A longer record is cut, flagged `truncated` and counted; 10MiB unless set."),
    buffer_size: positiveSize().optional().describe("Filebeat's option; ignored, with a warning."),
    decoding: unsupported(),
    parsers: parsersOption.unwrap().optional().describe("Applied to each record in this order, as for files."),
    include_s3_metadata: z.array(z.string()).optional().describe("Response headers to put in `aws.s3.metadata`."),
  };
}

function commonOptions() {
  const selector = z.strictObject({ regex: pattern().describe("Matches the object's key."), ...readingOptions() });
  return {
    number_of_workers: z.int().min(1).max(256).default(5).describe("Objects read at once, for each queue or bucket."),
    poll_frequency: duration()
      .optional()
      .describe("A pause after a queue was found empty; for a bucket, another name for `bucket_list_interval`."),
    api_timeout: positiveDuration().prefault("120s").describe("The limit for a request, and for a stalled download."),
    ...readingOptions(),
    file_selectors: z
      .array(selector)
      .default([])
      .describe("Reads only the keys that match one; the first decides how."),
    backup_to_bucket_arn: bucketArn().optional().describe("Copies each object there once its events are safe."),
    non_aws_backup_to_bucket_name: bucketName().optional().describe("The same, by name."),
    backup_to_bucket_prefix: z.string().default("").describe("Goes before the key of the copy."),
    delete_after_backup: z.boolean().default(false).describe("Then deletes the original."),
    provider: optionalText().describe("`cloud.provider`: `aws`, or `unknown` with another `endpoint`, unless set."),
    ...awsOptions(),
  };
}

function queueOptions() {
  const sqs = z.strictObject({
    wait_time: duration()
      .refine((ms) => ms <= 20_000, "must be at most 20s")
      .prefault("20s")
      .describe("How long one request waits for a message."),
    max_receive_count: z
      .int()
      .min(-1)
      .default(5)
      .describe("Deletes a message that is no notice on this receipt. -1 leaves every failure to a dead-letter queue."),
    notification_parsing_script: unsupported(),
    shutdown_grace_time: duration().optional().describe("Filebeat's option; ignored, with a warning."),
  });
  return {
    queue_url: httpUrl().optional().describe("The SQS queue that gets the bucket's notices."),
    queues_url: z.array(httpUrl()).default([]).describe("Several of them."),
    visibility_timeout: duration()
      .refine((ms) => ms >= 1000 && ms <= 43_200_000, "must be from 1s to 12h")
      .prefault("300s")
      .describe("How long a message stays hidden from others; renewed while it is in progress."),
    sqs: sqs.prefault({}),
  };
}

function bucketOptions() {
  return {
    bucket_arn: bucketArn().optional().describe("The bucket to poll."),
    non_aws_bucket_name: bucketName().optional().describe("The same, by name, at `endpoint`."),
    access_point_arn: z
      .string()
      .regex(
        /^arn:[a-z-]+:s3:[a-z0-9-]+:\d+:accesspoint\/[\w-]+$/,
        "expected arn:aws:s3:REGION:ACCOUNT:accesspoint/NAME",
      )
      .optional()
      .describe("The same, through an access point."),
    bucket_list_prefix: z.string().default("").describe("Lists only the keys of that bucket that start like this."),
    buckets: z.array(listing()).default([]).describe("Several buckets, each as `s3://BUCKET/PREFIX`."),
    bucket_list_interval: positiveDuration().optional().describe("The pause between listings; 120s unless set."),
    since: instant().optional().describe("Reads only objects modified at this time or later."),
    start_timestamp: instant().optional().describe("Filebeat's name for `since`."),
    to: instant().optional().describe("Reads only objects modified before this time."),
    ignore_older: duration().prefault(0).describe("Skips objects modified longer ago than this; 0 skips none."),
    max_tracked_objects: z
      .int()
      .min(1)
      .default(100_000)
      .describe("Beyond this many, the checkpoints of the oldest objects are replaced by one time."),
  };
}

export const schema = z.strictObject({ ...queueOptions(), ...bucketOptions(), ...commonOptions() });

export type Options = z.output<typeof schema>;
export type ReadingOptions = z.output<z.ZodObject<ReturnType<typeof readingOptions>>>;

export function queuesOf({ queue_url, queues_url }: Options): URL[] {
  return queue_url === undefined ? queues_url : [queue_url, ...queues_url];
}

export function listingsOf(options: Options): Listing[] {
  const bucket = options.bucket_arn ?? options.non_aws_bucket_name ?? options.access_point_arn;
  return bucket === undefined ? options.buckets : [{ bucket, prefix: options.bucket_list_prefix }, ...options.buckets];
}

export function backupBucketOf(options: Options): string | undefined {
  return options.backup_to_bucket_arn ?? options.non_aws_backup_to_bucket_name;
}
