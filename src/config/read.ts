import type { z } from "zod";
import type { Awaitable, OptionReport } from "../component/definition.js";
import { describeError } from "../component/errors.js";
import { PlainValue } from "./plain-value.js";
import { keysOf } from "./schema-shape.js";
import type { Section } from "./section.js";
import { suggest } from "./suggest.js";

const KIND_NAMES: Readonly<Record<string, string>> = Object.freeze({
  string: "text",
  number: "a number",
  bigint: "a very large number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "a map of settings",
  record: "a map",
});

/** The checked options of a section, or nothing if they have errors, which are reported. */
export function read<Schema extends z.ZodType>(
  section: Section,
  schema: Schema,
  siblings: readonly string[] = [],
): z.output<Schema> | undefined {
  const plain = new PlainValue(section, schema, siblings);
  const options = parse(plain, schema)?.options;
  section.scope.origins?.note(options, plain.value);
  return options;
}

interface Checkable {
  readonly schema: z.ZodType;
  check?(options: unknown, report: OptionReport): Awaitable<void>;
}

/** Reads a component's own options, and lets the component check them further. */
export async function readOptions(
  section: Section,
  component: Checkable,
  siblings: readonly string[],
  configDirectory?: string,
): Promise<unknown> {
  const plain = new PlainValue(section, component.schema, siblings);
  const parsed = parse(plain, component.schema);
  if (parsed === undefined || plain.broken) return undefined;
  const files: string[] = [];
  section.scope.origins?.note(parsed.options, plain.value, files);
  try {
    await component.check?.(parsed.options, {
      configDirectory,
      reads: (file) => void files.push(file),
      warn: (path, message) => report(plain, path, message, "warn"),
      error: (path, message) => report(plain, path, message, "error"),
    });
  } catch (error) {
    section.error(describeError(error));
  }
  return parsed.options;
}

/** The keys of `common` that a component leaves to the host, since its own schema does not claim them. */
export function unclaimedKeys(common: z.ZodType, own: z.ZodType): string[] {
  const claimed = keysOf(own);
  return Object.keys(keysOf(common)).filter((key) => !Object.hasOwn(claimed, key));
}

function parse<Schema extends z.ZodType>(plain: PlainValue, schema: Schema): { options: z.output<Schema> } | undefined {
  let result: z.ZodSafeParseResult<z.output<Schema>>;
  try {
    result = schema.safeParse(plain.value, { error: describeIssue });
  } catch (error) {
    report(plain, [], describeError(error), "error");
    return undefined;
  }
  if (result.success) return { options: result.data };
  const issues = result.error.issues.flatMap(innermost).filter(({ path }) => !plain.locate(path).section.broken);
  for (const { path, message } of issues) report(plain, path, message, "error");
  return undefined;
}

function report(plain: PlainValue, path: readonly PropertyKey[], message: string, level: "warn" | "error"): void {
  const { section, missing } = plain.locate(path);
  const { place, scope } = section;
  const setting = [section.name, ...missing].filter((key) => key !== "").join(".");
  scope.problems.add({ ...place, severity: level === "warn" ? "warning" : "error", setting, message });
}

/** Of a union's failures, those of the member that had the right shape say most. */
function innermost(issue: z.core.$ZodIssue): z.core.$ZodIssue[] {
  let nested: readonly z.core.$ZodIssue[] | undefined;
  if (issue.code === "invalid_key") nested = issue.issues;
  if (issue.code === "invalid_union") {
    nested = issue.errors.find((issues) =>
      issues.every(({ code, path }) => code !== "invalid_type" || path.length > 0),
    );
  }
  return nested?.flatMap((inner) => innermost({ ...inner, path: [...issue.path, ...inner.path] })) ?? [issue];
}

/** No message repeats the value, which may be a secret. */
function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined && issue.code !== "custom") return "is required";
  switch (issue.code) {
    case "invalid_type": {
      const found = Array.isArray(issue.input) ? "array" : typeof issue.input;
      const name = issue.input === null ? "nothing" : (KIND_NAMES[found] ?? found);
      return `expected ${KIND_NAMES[issue.expected] ?? issue.expected}, not ${name}`;
    }
    case "invalid_value":
      return `unknown value${suggest(String(issue.input), issue.values.map(String))}`;
    case "too_small":
      if (issue.origin === "number") return `must be ${issue.inclusive ? "at least" : "more than"} ${issue.minimum}`;
      return issue.minimum === 1 ? "must not be empty" : undefined;
    case "too_big":
      return issue.origin === "number"
        ? `must be ${issue.inclusive ? "at most" : "below"} ${issue.maximum}`
        : undefined;
    default:
      return undefined;
  }
}
