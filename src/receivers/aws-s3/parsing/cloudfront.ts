import { unescape as decodePercents } from "node:querystring";
import { Timestamp } from "../../../component/timestamp.js";
import { type Fields, setOwn } from "../../../component/value.js";
import { type Decode, type Format, toNumber } from "./format.js";

/** For an object without a `#Fields` line. Older logs end after `time_taken` or a few columns later. */
const STANDARD =
  "date time x_edge_location sc_bytes c_ip cs_method cs_host cs_uri_stem sc_status cs_referer cs_user_agent " +
  "cs_uri_query cs_cookie x_edge_result_type x_edge_request_id x_host_header cs_protocol cs_bytes time_taken " +
  "x_forwarded_for ssl_protocol ssl_cipher x_edge_response_result_type cs_protocol_version fle_status " +
  "fle_encrypted_fields c_port time_to_first_byte x_edge_detailed_result_type sc_content_type sc_content_len " +
  "sc_range_start sc_range_end";
const LEAST_STANDARD = 19;
const NUMBERS = /^(sc_(bytes|status|content_len|range_start|range_end)|cs_bytes|c_port|time_taken|time_to_first_byte)$/;

export function cloudfront(): Format {
  return { name: "cloudfront", json: false, decoder };
}

/** `cs(User-Agent)` becomes `cs_user_agent`. */
function columnsOf(header: string): { name: string; numeric: boolean }[] {
  return header
    .trim()
    .split(/\s+/)
    .map((title) => title.toLowerCase().replaceAll(")", "").replace(/\W/g, "_"))
    .map((name) => ({ name, numeric: NUMBERS.test(name) }));
}

function decoder(): Decode {
  let columns = columnsOf(STANDARD);
  let least = LEAST_STANDARD;
  return (text) => {
    if (text.startsWith("#") && text.includes("\r")) return "its lines end in a carriage return alone";
    if (text.startsWith("#Fields:")) {
      columns = columnsOf(text.slice("#Fields:".length));
      least = columns.length;
    }
    if (text.startsWith("#")) return undefined;
    const values = text.split("\t");
    if (values.length < least || values.length > columns.length) {
      return `it has ${values.length} fields between tabs instead of ${columns.length}`;
    }
    const fields: Fields = {};
    let [date, clock] = ["", ""];
    for (let index = 0; index < values.length; index++) {
      const value = values[index] as string;
      const { name, numeric } = columns[index] as (typeof columns)[number];
      if (value === "-" || value === "") continue;
      if (name === "date") date = value;
      else if (name === "time") clock = value;
      // CloudFront escapes the percent signs of its own escapes.
      else if (name === "cs_user_agent") fields[name] = decodePercents(decodePercents(value));
      else if (!numeric) setOwn(fields, name, value);
      else {
        fields[name] = toNumber(value);
        if (fields[name] === undefined) return `field ${index + 1}, ${name}, is not a number`;
      }
    }
    if (date !== "" && clock !== "") {
      const time = Timestamp.parse(`${date}T${clock}Z`);
      return time === undefined ? "its date and time are not a time" : { fields, time };
    }
    const millis = Number(fields.timestamp_ms ?? Number(fields.timestamp) * 1000);
    if (millis >= 0 && millis < 1e14) return { fields, time: Timestamp.fromMillis(millis) };
    return {
      fields: { ...fields, date: date || undefined, time: clock || undefined },
      time: undefined,
      problem: "it has no time",
    };
  };
}
