import { z } from "zod";
import type { CommonAnalyzerOptions } from "../../../../component/analyzer.js";
import { positiveSize } from "../../../../component/options.js";

export function httpOptions() {
  const names = () => z.array(z.string().min(1).toLowerCase()).default([]);
  return z.strictObject({
    hide_keywords: names().describe("Parameters whose values become `xxxxx`, in any case."),
    redact_authorization: z.boolean().default(false).describe("Hides `Authorization` and `Proxy-Authorization`."),
    redact_headers: names().describe("Headers whose values become `REDACTED`."),
    send_headers: names().describe("Headers to put under `headers`, besides `content-length` and `content-type`."),
    send_all_headers: z.boolean().default(false).describe("Puts every header there."),
    split_cookie: z.boolean().default(false).describe("Makes maps of `cookie` and `set-cookie`, if they are sent."),
    include_body_for: names().describe("Includes the bodies whose `Content-Type` contains one of these."),
    include_request_body_for: names().describe("The same, for requests only."),
    include_response_body_for: names().describe("The same, for responses only."),
    decode_body: z.boolean().default(true).describe("Undoes gzip, deflate and br in included bodies."),
    real_ip_header: z.string().toLowerCase().optional().describe("The header that gives `network.forwarded_ip`."),
    max_message_size: positiveSize()
      .prefault("10MiB")
      .describe("How much of a message is kept, also once decoded. The rest is counted and passed over."),
  });
}

export type HttpOptions = z.output<ReturnType<typeof httpOptions>> & CommonAnalyzerOptions;
