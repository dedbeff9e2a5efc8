import { defineExporter } from "../../component/exporter.js";
import { stringifyJson } from "../../component/json-writer.js";
import { type Encode, jsonDocument, lines } from "../../protocols/event-text.js";
import { check, schema, settle } from "./options.js";
import { Uploader } from "./uploader.js";

/** An event without a message is written whole, so that it is not lost. */
function body(): Encode {
  const document = jsonDocument();
  return (event, out) => {
    const { message } = event.fields;
    if (message === undefined) document(event, out);
    else out.text(typeof message === "string" ? message : stringifyJson(message));
  };
}

export const s3Exporter = defineExporter({
  type: "s3",
  schema,
  check,
  create(options, context) {
    const uploader = new Uploader(settle(options), context);
    return {
      encoding: options.marshaler === "body" ? "text" : "ndjson",
      limits: {
        events: Number.MAX_SAFE_INTEGER,
        bytes: options.max_size,
        concurrency: options.workers,
        gatherMs: options.flush_interval,
      },
      encode: lines(undefined, options.marshaler === "body" ? body() : jsonDocument()),
      start: async () => void (await uploader.open()),
      send: (records, signal) => uploader.send(records, signal),
      probe: (report, signal) => uploader.probe(report, signal),
      close: () => uploader.close(),
    };
  },
});
