import type { OptionPath, OptionReport } from "../../component/definition.js";
import { describeError, errorCode } from "../../component/errors.js";
import type { FormatString } from "../../component/format-string.js";
import { checkTls } from "../../protocols/tls.js";
import type { Options } from "./options.js";
import { indexOf, modeOf, nodesOf } from "./settings.js";
import { indexNameFault } from "./target.js";
import { fixedName, readTemplateFile } from "./template.js";

/** Reports what the schema cannot see: options that contradict each other, or that would do nothing. */
export async function checkOptions(options: Options, report: OptionReport): Promise<void> {
  checkNames(options, report);
  checkAddress(options, report);
  checkCredentials(options, report);
  checkIndices(options, report);
  checkIgnored(options, report);
  if (options.mapping?.allowed_modes?.includes(modeOf(options)) === false) {
    report.error(["mapping", "mode"], "is not among mapping.allowed_modes");
  }
  await checkTemplate(options, report);
  const secure = nodesOf(options).some((url) => url.protocol === "https:");
  await checkTls(options, report, secure);
}

/** Of several names for one setting, only one may be used. */
function checkNames(options: Options, report: OptionReport): void {
  const { endpoint, endpoints, cloudid, hosts, cloud, worker, workers, num_workers, user, username } = options;
  const groups: Record<string, unknown>[] = [
    { endpoint, endpoints, cloudid, [cloud?.id ? "cloud.id" : "hosts"]: cloud?.id ?? hosts },
    { user, username },
    { logs_index: options.logs_index, index: options.index },
    { worker, workers, num_workers },
    { bulk_max_bytes: options.bulk_max_bytes, "flush.bytes": options.flush?.bytes },
    { compression_level: options.compression_level, "compression_params.level": options.compression_params?.level },
  ];
  for (const group of groups) {
    const [first, ...others] = Object.keys(group).filter((key) => group[key] !== undefined);
    for (const other of others) report.error(other.split("."), `${first} and ${other} set the same thing; keep one`);
  }
}

function checkAddress(options: Options, report: OptionReport): void {
  if (nodesOf(options).length === 0) {
    report.error([], "no address is given; set endpoint, such as http://localhost:9200, or hosts, or a cloud id");
  }
  const replaced = options.cloud?.id !== undefined;
  if (replaced && options.hosts !== undefined) report.warn(["hosts"], "ignored: cloud.id replaces it");
  for (const key of ["protocol", "path"] as const) {
    if (options[key] && (replaced || options.hosts === undefined)) report.warn([key], "ignored: it applies to hosts");
  }
  if (Object.hasOwn(options.parameters, "filter_path")) {
    report.error(["parameters", "filter_path"], "is set by Bulkhead, which needs the result of every event");
  }
  for (const name of ["content-type", "accept-encoding"]) {
    if (options.headers?.[name] !== undefined) report.error(["headers"], `${name} is up to Bulkhead; remove it`);
  }
}

function checkCredentials(options: Options, report: OptionReport): void {
  const { api_key, cloud, password, headers } = options;
  const userKey = options.user ? "user" : "username";
  const user = options[userKey];
  if (api_key && (user || cloud?.auth)) report.error(["api_key"], "give either an API key or a user and password");
  if (user?.includes(":")) report.error([userKey], 'must not contain ":"');
  if (cloud?.auth && (user || password)) report.warn([user ? userKey : "password"], "ignored: cloud.auth replaces it");
  else if (password && !user) report.error(["password"], "needs a user");
  if (headers?.authorization !== undefined && (api_key || user || cloud?.auth)) {
    report.error(["headers"], "give either an Authorization header or credentials");
  }
  const inUrl = nodesOf(options).some((url) => url.username !== "" || url.password !== "");
  if (inUrl && (api_key || user || cloud?.auth || headers?.authorization)) {
    report.warn([], "the user and password in the address are ignored, because other credentials are given");
  }
}

function checkIndices(options: Options, report: OptionReport): void {
  const checkName = (path: OptionPath, name: string | undefined): void => {
    const fault = name === undefined ? undefined : indexNameFault(name.toLowerCase());
    if (fault !== undefined) report.error(path, fault);
  };
  // With a letter for each expression, the plain text of a format string is checked too.
  const sample = (format: FormatString | undefined): string | undefined =>
    format?.constant ?? format?.text.replace(/%\{(?:\\.|[^\\}])*\}/gs, "x");
  checkName([options.logs_index ? "logs_index" : "index"], sample(indexOf(options)));
  for (const [at, rule] of options.indices.entries()) {
    if (rule.mappings === undefined) checkName(["indices", at, "index"], sample(rule.index));
    for (const name of rule.mappings?.values() ?? []) checkName(["indices", at, "mappings"], name);
    checkName(["indices", at, "default"], rule.default);
  }
}

function checkIgnored(options: Options, report: OptionReport): void {
  const { mapping, compression } = options;
  const uncompressed = compression === "none" || compression === "";
  const findings: [applies: unknown, option: string, why: string][] = [
    [
      options.logs_dynamic_index && options.logs_dynamic_index.enabled !== (indexOf(options) === undefined),
      "logs_dynamic_index",
      "events are routed by their data_stream fields unless logs_index is set",
    ],
    [options.flush?.interval !== undefined, "flush.interval", "set queue.mem.flush.timeout on the receiver"],
    [options.escape_html, "escape_html", "the values that are stored are the same without it"],
    [options.allow_older_versions === false, "allow_older_versions", "the server's version is not checked"],
    [options.non_indexable_policy, "non_indexable_policy", "refused events are kept as the receiver's dead letters"],
    [mapping?.dedup === false, "mapping.dedup", "a document never has a key twice"],
    [options.discover, "discover", "only the configured nodes are used"],
    [options.telemetry, "telemetry", "refused events are dead letters, and no request is logged"],
    [options.include_source_on_error !== undefined, "include_source_on_error", "the server's default applies"],
    [options.metadata_keys, "metadata_keys", "requests are not split by client"],
    ...(["metrics_index", "metrics_dynamic_index", "traces_index", "traces_dynamic_index"] as const).map(
      (key): [unknown, string, string] => [options[key], key, "only logs are sent"],
    ),
    [uncompressed && options.compression_level, "compression_level", "compression is none"],
    [uncompressed && options.compression_params?.level, "compression_params.level", "compression is none"],
  ];
  for (const [applies, option, why] of findings) if (applies) report.warn(option.split("."), `ignored: ${why}`);
}

async function checkTemplate(options: Options, report: OptionReport): Promise<void> {
  const { template } = options;
  if (!template?.enabled) return;
  const { json } = template;
  const index = indexOf(options);
  const several = options.indices.length > 0 || (index !== undefined && fixedName(index.text) === undefined);
  const needed = "is required, because the index differs from event to event";
  if (several && (json.enabled ? (json.name ?? template.name) : template.name) === undefined) {
    report.error(["template", "name"], needed);
  }
  if (template.fields !== undefined) report.warn(["template", "fields"], "ignored: use append_fields, or json");
  if (json.data_stream !== undefined) {
    report.warn(["template", "json", "data_stream"], 'ignored: a "data_stream" key in the file decides');
  }
  if (!json.enabled) {
    if (several && template.pattern === undefined) report.error(["template", "pattern"], needed);
    if (json.path ?? json.name) report.warn(["template", "json"], "ignored: set json.enabled to use the file");
    return;
  }
  if (template.pattern ?? template.settings ?? template.append_fields[0]) {
    report.warn(["template"], "pattern, settings and append_fields are ignored: the file is installed as it is");
  }
  const path = ["template", "json", "path"];
  if (json.path === undefined) return report.error(path, "is required when json.enabled is set");
  report.reads?.(json.path);
  try {
    await readTemplateFile(json.path);
  } catch (error) {
    const unreadable = error instanceof Error && errorCode(error.cause) !== undefined;
    report[unreadable ? "warn" : "error"](path, describeError(error));
  }
}
