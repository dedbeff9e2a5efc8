import { defineExporter } from "../../component/exporter.js";
import { lines } from "../../protocols/event-text.js";
import { checkOptions, fileOptions } from "./options.js";
import { settingsOf } from "./settings.js";
import { Writer } from "./writer.js";

/** Appends events to files, one on each line, and rotates, compresses and deletes those files. */
export const fileExporter = defineExporter({
  type: "file",
  schema: fileOptions(),
  check: checkOptions,
  create(options, context) {
    const { format } = options.codec;
    const settings = settingsOf(options, context.dialect);
    const writer = new Writer(settings, context);
    return {
      encoding: format === undefined ? "ndjson" : "text",
      // Each request costs a sync, so only the limit in bytes is to cut one short.
      limits: { events: 65_536 },
      encode: lines(format?.string),
      // Starting makes files, and may rotate those of a running host.
      start: () => (context.probing ? undefined : writer.start()),
      send: (records, signal) => writer.write(records, signal),
      probe: async (report) => (await import("./probe.js")).probePlace(settings, report),
      close: () => writer.close(),
    };
  },
});
