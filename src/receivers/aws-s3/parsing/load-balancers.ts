import { Timestamp } from "../../../component/timestamp.js";
import type { Fields } from "../../../component/value.js";
import { type Decode, type Format, toNumber } from "./format.js";

/** Columns in order. After a colon comes the kind, unless it is text. An address `a` gives `a_ip` and `a_port`. */
const exchange = (peer: string): string =>
  `time:time elb client:address ${peer}:address request_processing_time:number ${peer}_processing_time:number ` +
  `response_processing_time:number elb_status_code:number ${peer}_status_code:number received_bytes:number ` +
  "sent_bytes:number request:request user_agent ssl_cipher ssl_protocol";
const LATER_ALB =
  "domain_name chosen_cert_arn matched_rule_priority request_creation_time actions_executed redirect_url " +
  "error_reason target_port_list target_status_code_list classification classification_reason conn_trace_id " +
  "transformed_host transformed_uri request_transform_status";
const NLB =
  "type version time:time elb listener client:address destination:address connection_time:number " +
  "tls_handshake_time:number received_bytes:number sent_bytes:number incoming_tls_alert chosen_cert_arn " +
  "chosen_cert_serial tls_cipher tls_protocol_version tls_named_group domain_name alpn_fe_protocol alpn_be_protocol " +
  "alpn_client_preference_list tls_connection_creation_time";

export function elb(): Format {
  return format("elb", exchange("backend"), 12, "");
}

export function alb(): Format {
  return format("alb", `type ${exchange("target")} target_group_arn trace_id`, 17, LATER_ALB);
}

export function nlb(): Format {
  return format("nlb", NLB, 18, "");
}

interface Column {
  readonly name: string;
  readonly kind: string | undefined;
  readonly ip: string;
  readonly port: string;
}

/** The `later` columns go under `aws.elb`, and any after those into `aws.elb.extra`. */
function format(name: string, layout: string, least: number, later: string): Format {
  const columns = layout.split(" ").map((entry): Column => {
    const [column = "", kind] = entry.split(":");
    return { name: column, kind, ip: `${column}_ip`, port: `${column}_port` };
  });
  const laterNames = later === "" ? [] : later.split(" ");
  const decode: Decode = (text) => {
    const values = split(text);
    if (values === undefined) return "a quote is not closed";
    if (values.length < least) return `it has ${values.length} fields, and ${name} has at least ${least}`;
    const fields: Fields = {};
    let time: Timestamp | undefined;
    let rest: Fields | undefined;
    for (let index = 0; index < values.length; index++) {
      const value = values[index] as string;
      const column = columns[index];
      if (column?.kind === "time") {
        time = Timestamp.parse(value);
        if (time === undefined) return `field ${index + 1} is not a time`;
      } else if (value === "-" || value === "") {
        // No value.
      } else if (column === undefined) {
        const laterName = laterNames[index - columns.length];
        rest ??= {};
        if (laterName !== undefined) rest[laterName] = value;
        else rest.extra ??= values.slice(columns.length + laterNames.length);
      } else if (!store(fields, column, value)) {
        return `field ${index + 1}, ${column.name}, is not ${column.kind === "number" ? "a number" : "an address"}`;
      }
    }
    if (rest !== undefined) fields.aws = { elb: rest };
    return { fields, time };
  };
  return { name, json: false, decoder: () => decode };
}

function store(fields: Fields, column: Column, value: string): boolean {
  if (column.kind === undefined) {
    fields[column.name] = value;
  } else if (column.kind === "number") {
    const number = toNumber(value);
    fields[column.name] = number;
    return number !== undefined;
  } else if (column.kind === "address") {
    const colon = value.lastIndexOf(":");
    const port = toNumber(value.slice(colon + 1));
    fields[column.ip] = value.startsWith("[") ? value.slice(1, colon - 1) : value.slice(0, colon);
    fields[column.port] = port;
    return colon > 0 && port !== undefined;
  } else {
    storeRequest(fields, value.trimEnd());
  }
  return true;
}

/** The URL is as the client sent it, so it may hold spaces. */
function storeRequest(fields: Fields, request: string): void {
  const [first, last] = [request.indexOf(" "), request.lastIndexOf(" ")];
  const present = (part: string): string | undefined => (part === "-" || part === "" ? undefined : part);
  fields.request_verb = present(request.slice(0, Math.max(first, 0)));
  fields.request_url = present(request.slice(first + 1, last > first ? last : undefined));
  fields.request_proto = last > first ? present(request.slice(last + 1)) : undefined;
}

/** Values between spaces. A quoted one ends at a quote that no backslash escapes and that a space follows. */
function split(text: string): string[] | undefined {
  const values: string[] = [];
  for (let at = 0; at < text.length; ) {
    if (text[at] === '"') {
      let close = text.indexOf('"', at + 1);
      while (close >= 0 && ((text[close + 1] ?? " ") !== " " || isEscaped(text, close))) {
        close = text.indexOf('"', close + 1);
      }
      if (close < 0) return undefined;
      const value = text.slice(at + 1, close);
      values.push(value.includes('"') ? value.replaceAll('","', ",").replaceAll('\\"', '"') : value);
      at = close + 2;
    } else {
      const space = text.indexOf(" ", at);
      const end = space < 0 ? text.length : space;
      if (end > at) values.push(text.slice(at, end));
      at = end + 1;
    }
  }
  return values;
}

function isEscaped(text: string, quote: number): boolean {
  let before = quote;
  while (text[before - 1] === "\\") before--;
  return (quote - before) % 2 === 1;
}
