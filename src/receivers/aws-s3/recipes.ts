import { FieldPath } from "../../component/field-path.js";
import type { Matcher } from "../../component/pattern/matcher.js";
import { parserFor } from "../../protocols/parsers/options.js";
import type { ParserFactory } from "../../protocols/parsers/parser.js";
import type { Options, ReadingOptions } from "./options.js";
import { cloudfront } from "./parsing/cloudfront.js";
import type { Format } from "./parsing/format.js";
import { cloudtrail, json, timestampParser, waf } from "./parsing/json.js";
import { alb, elb, nlb } from "./parsing/load-balancers.js";

/** How one kind of object becomes events. */
export interface Recipe {
  readonly format: Format | undefined;
  readonly parsers: readonly ParserFactory[];
  readonly listField: string | undefined;
  readonly contentType: string | undefined;
  readonly encoding: string | undefined;
  readonly maxBytes: number;
  readonly keyFields: Matcher | undefined;
  readonly headers: readonly string[];
}

const DEFAULT_MAX_BYTES = 10 * 1024 * 1024;

/** Finds the recipe for a key, or nothing if the object is not to be read. */
export function recipesOf(options: Options): (key: string) => Recipe | undefined {
  if (options.file_selectors.length === 0) {
    const recipe = recipeOf(options, options);
    return () => recipe;
  }
  const selectors = options.file_selectors.map((own) => ({ regex: own.regex, recipe: recipeOf(own, options) }));
  return (key) => selectors.find(({ regex }) => regex.test(key))?.recipe;
}

function recipeOf(own: ReadingOptions, outer: ReadingOptions): Recipe {
  const either = <Name extends keyof ReadingOptions>(name: Name): ReadingOptions[Name] => own[name] ?? outer[name];
  const format = formatOf(either("log_format"), either("log_format_options"));
  return {
    format,
    parsers: (either("parsers") ?? []).map(parserFor),
    listField: own.expand_event_list_from_field ?? format?.listField,
    contentType: either("content_type"),
    encoding: either("encoding"),
    maxBytes: either("max_bytes") ?? DEFAULT_MAX_BYTES,
    keyFields: either("key_regex_fields"),
    headers: (either("include_s3_metadata") ?? []).map((name) => name.toLowerCase()),
  };
}

function formatOf(name: ReadingOptions["log_format"], time: ReadingOptions["log_format_options"]): Format | undefined {
  if (name === undefined || name === "plain") return undefined;
  if (name !== "json") return { elb, alb, nlb, cloudfront, waf, cloudtrail }[name]();
  const field = time?.timestamp_field ?? new FieldPath("@timestamp");
  return json("json", field, time?.timestamp_format ?? timestampParser("timeISO8601"));
}
