import { defineExporter } from "../../component/exporter.js";
import { checkOptions } from "./check.js";
import { BulkEncoder } from "./encoder.js";
import { elasticsearchOptions } from "./options.js";
import type { BulkSender } from "./sender.js";
import { limitsOf, routingOf } from "./settings.js";

/** Sends documents to Elasticsearch or OpenSearch with `_bulk` requests. */
export const elasticsearch = defineExporter({
  type: "elasticsearch",
  schema: elasticsearchOptions(),
  check: checkOptions,
  create(options, context) {
    const encoder = new BulkEncoder(routingOf(options, context.dialect));
    let sender: BulkSender | undefined;
    return {
      encoding: "elasticsearch_bulk",
      limits: limitsOf(options),
      usesStableIds: options.stable_ids,
      encode: (event, out) => encoder.encode(event, out),
      async start() {
        const { BulkSender } = await import("./sender.js");
        sender = await BulkSender.open(options, context);
      },
      async send(records, signal) {
        if (sender === undefined) throw new Error("the exporter has not been started");
        return sender.send(records, signal);
      },
      probe: async (report, signal) => (await import("./probe.js")).probeNodes(options, report, signal),
      close: () => sender?.close(),
    };
  },
});
