import { defineAnalyzer } from "../../../../component/analyzer.js";
import { schema } from "./options.js";
import { TlsSession } from "./session.js";

export const tls = defineAnalyzer({
  type: "tls",
  schema,
  ports: [443],
  check(options, report) {
    for (const name of ["send_request", "send_response"] as const) {
      if (options[name]) report.warn([name], "has no effect: a handshake has no text");
    }
    if (options.include_raw_certificates && !options.send_certificates) {
      report.warn(["include_raw_certificates"], "has no effect without send_certificates");
    }
  },
  create: (options) => ({ tcp: (connection) => new TlsSession(connection, options) }),
});
