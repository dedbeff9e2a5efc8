import { FieldPath } from "../../../component/field-path.js";
import { describeJsonError } from "../../../component/json-parse.js";
import { JsonLineParser } from "../../../component/json-shapes.js";
import { Timestamp } from "../../../component/timestamp.js";
import { isFields, kindOf, type Value } from "../../../component/value.js";
import { epochParser, goLayoutParser, type TimeParser } from "../../../protocols/parsers/time-layout.js";
import type { Decode, Format } from "./format.js";

/** Reads s3logsbeat's `timestamp_format`. Throws if it is not one. */
export function timestampParser(format: string): TimeParser {
  if (format === "timeISO8601") return (value) => (typeof value === "string" ? Timestamp.parse(value) : undefined);
  if (format === "timeUnixMilliseconds") return epochParser("ms");
  if (format === "timeUnixSeconds") return epochParser("s.ns");
  if (!format.startsWith("time:")) {
    throw new Error("expected timeISO8601, timeUnixMilliseconds, timeUnixSeconds, or time: and a Go layout");
  }
  const parse = goLayoutParser(format.slice("time:".length), "recent");
  return (value) => (typeof value === "string" ? parse(value, (wallMs) => wallMs) : undefined);
}

export function waf(): Format {
  return json("waf", new FieldPath("timestamp"), timestampParser("timeUnixMilliseconds"));
}

export function cloudtrail(): Format {
  return { ...json("cloudtrail", new FieldPath("eventTime"), timestampParser("timeISO8601")), listField: "Records" };
}

/** Each object's keys become the event's fields. `@metadata` is left out: a log must not choose its own index or id. */
export function json(name: string, timeField: FieldPath, parseTime: TimeParser): Format {
  const parser = new JsonLineParser();
  const decode: Decode = (text) => {
    let fields: Value;
    try {
      fields = parser.parse(text);
    } catch (error) {
      return describeJsonError(error);
    }
    if (!isFields(fields)) return `it is ${kindOf(fields)}, not a JSON object`;
    const value = timeField.root === "timestamp" ? fields["@timestamp"] : timeField.read(fields);
    const time = value === undefined ? undefined : parseTime(value);
    if (fields["@metadata"] !== undefined) fields["@metadata"] = undefined;
    if (fields["@timestamp"] !== undefined) {
      if (time === undefined || timeField.root !== "timestamp") fields._timestamp ??= fields["@timestamp"];
      fields["@timestamp"] = undefined;
    }
    if (time !== undefined) return { fields, time };
    return {
      fields,
      time,
      problem: `${timeField.text} ${value === undefined ? "is missing" : "is not in the time format"}`,
    };
  };
  return { name, json: true, decoder: () => decode };
}
