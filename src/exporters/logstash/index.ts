import { defineExporter } from "../../component/exporter.js";
import { documentEncoder } from "./encoder.js";
import { checkOptions, limitsOf, logstashOptions } from "./options.js";
import { Sender } from "./sender.js";

/** Sends events to the `beats` input of Logstash, with version 2 of the Beats protocol. */
export const logstash = defineExporter({
  type: "logstash",
  schema: logstashOptions(),
  check: checkOptions,
  create(options, context) {
    let sender: Sender | undefined;
    return {
      encoding: "beats_json",
      limits: limitsOf(options),
      encode: documentEncoder(options.index),
      async start() {
        sender = await Sender.open(options, context);
      },
      async send(records, signal) {
        if (sender === undefined) throw new Error("the exporter has not been started");
        return sender.send(records, signal);
      },
      probe: async (report, signal) => (await import("./probe.js")).probeHosts(options, report, signal),
      close: () => sender?.close(),
    };
  },
});
