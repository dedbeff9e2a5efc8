import type { OptionPath, OptionReport } from "../../component/definition.js";
import { describeError } from "../../component/errors.js";
import { checkAws } from "../../protocols/aws/options.js";
import { checkEncoding } from "../../protocols/transcoder.js";
import { backupBucketOf, listingsOf, type Options, queuesOf, type ReadingOptions } from "./options.js";

export async function check(options: Options, report: OptionReport): Promise<void> {
  const [queues, listings] = [queuesOf(options), listingsOf(options)];
  if (queues.length + listings.length === 0) {
    report.error([], "needs queue_url or queues_url, or else bucket_arn, non_aws_bucket_name or buckets");
  } else if (queues.length > 0 && listings.length > 0) {
    report.error([options.queue_url ? "queue_url" : "queues_url"], "one input reads queues or polls buckets, not both");
  } else if (queues.length > 0) {
    checkQueues(options, report);
  } else {
    checkBuckets(options, report);
  }
  checkBackup(options, report);
  await checkReading(options, options, [], report);
  for (const [index, selector] of options.file_selectors.entries()) {
    await checkReading(selector, options, ["file_selectors", index], report);
  }
  await checkAws(options, report);
}

function checkQueues(options: Options, report: OptionReport): void {
  if (options.api_timeout <= options.sqs.wait_time) report.error(["api_timeout"], "must be longer than sqs.wait_time");
  if (options.sqs.shutdown_grace_time !== undefined) {
    report.warn(["sqs", "shutdown_grace_time"], "ignored: shutdown_timeout limits a stop");
  }
  for (const name of [
    "since",
    "start_timestamp",
    "to",
    "ignore_older",
    "bucket_list_prefix",
    "bucket_list_interval",
  ] as const) {
    if (options[name]) report.warn([name], "not used with a queue; it is for polling a bucket");
  }
}

function checkBuckets(options: Options, report: OptionReport): void {
  const exclusive = (...names: (keyof Options)[]): void => {
    const [first, second] = names.filter((name) => options[name] !== undefined);
    if (second !== undefined) report.error([second], `cannot go with ${first}; keep one`);
  };
  exclusive("bucket_arn", "non_aws_bucket_name", "access_point_arn");
  exclusive("since", "start_timestamp");
  exclusive("bucket_list_interval", "poll_frequency");
  if (options.poll_frequency === 0) report.error(["poll_frequency"], "must be more than zero for a bucket");
  if (options.non_aws_bucket_name !== undefined && options.endpoint === undefined) {
    report.error(["non_aws_bucket_name"], "needs endpoint; for a bucket at AWS, write bucket_arn");
  }
  if (options.bucket_list_prefix !== "" && listingsOf(options).length === options.buckets.length) {
    report.error(["bucket_list_prefix"], "does not apply to buckets; write s3://BUCKET/PREFIX there");
  }
  if ((options.since ?? options.start_timestamp ?? -Infinity) >= (options.to ?? Infinity)) {
    report.error(["to"], "must be later than since");
  }
}

function checkBackup(options: Options, report: OptionReport): void {
  const backup = backupBucketOf(options);
  const needsBucket = "needs backup_to_bucket_arn or non_aws_backup_to_bucket_name";
  if (backup === undefined) {
    if (options.delete_after_backup) report.error(["delete_after_backup"], needsBucket);
    if (options.backup_to_bucket_prefix !== "") report.error(["backup_to_bucket_prefix"], needsBucket);
  } else if (options.backup_to_bucket_arn && options.non_aws_backup_to_bucket_name) {
    report.error(["non_aws_backup_to_bucket_name"], "cannot go with backup_to_bucket_arn; keep one");
  } else if (
    listingsOf(options).some(
      ({ bucket, prefix }) => bucket === backup && prefix.startsWith(options.backup_to_bucket_prefix),
    )
  ) {
    report.error(
      ["backup_to_bucket_prefix"],
      "must set the copies apart from the keys that are read in the same bucket",
    );
  }
}

async function checkReading(
  own: ReadingOptions,
  outer: Options,
  path: OptionPath,
  report: OptionReport,
): Promise<void> {
  const format = own.log_format ?? outer.log_format ?? "plain";
  const at = (name: keyof ReadingOptions): OptionPath => [...path, name];
  const usedHere = own !== outer || outer.file_selectors.length === 0;
  await checkEncoding(own.encoding).catch((error) => report.error(at("encoding"), describeError(error)));
  if (own.buffer_size !== undefined) report.warn(at("buffer_size"), "ignored: objects are read in blocks of 64KiB");
  if (own.expand_event_list_from_field !== undefined && !usedHere) {
    report.warn(at("expand_event_list_from_field"), "not used beside file_selectors; set it in each of them");
  }
  if (!usedHere) return;
  if (own.log_format_options !== undefined && format !== "json") {
    report.warn(at("log_format_options"), "not used: it is for log_format json");
  }
  if (format === "plain") return;
  if (own.parsers?.length) report.error(at("parsers"), `cannot go with log_format ${format}; keep one`);
  if (own.expand_event_list_from_field !== undefined && !["json", "waf", "cloudtrail"].includes(format)) {
    report.error(at("expand_event_list_from_field"), `cannot go with log_format ${format}, which is not JSON`);
  }
}
