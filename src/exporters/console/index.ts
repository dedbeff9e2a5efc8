import { z } from "zod";
import { defineExporter } from "../../component/exporter.js";
import { formatString } from "../../component/format-string.js";
import { lines } from "../../protocols/event-text.js";
import { laidOutJson } from "./layout.js";
import { Printer } from "./printer.js";

const UNUSED = "Accepted from the Collector's `debug` exporter, with a warning where it asks for something else.";

const schema = z.strictObject({
  pretty: z.boolean().default(false).describe("Indents each event over several lines."),
  codec: z
    .strictObject({
      json: z
        .strictObject({
          pretty: z.boolean().default(false).describe("Another name for `pretty`."),
          escape_html: z.boolean().default(false).describe("Writes `<`, `>` and `&` as `\\u` escapes."),
        })
        .optional(),
      format: z
        .strictObject({ string: formatString().describe("Prints this in place of JSON, such as `%{[message]}`.") })
        .optional(),
    })
    .prefault({}),
  bulk_max_size: z.int().optional().describe("The most events in one write; 2,048 unless it is positive."),
  verbosity: z.enum(["basic", "normal", "detailed"]).optional().describe(UNUSED),
  sampling_initial: z.int().optional().describe(UNUSED),
  sampling_thereafter: z.int().optional().describe(UNUSED),
  use_internal_logger: z.boolean().optional().describe(UNUSED),
});

export const consoleExporter = defineExporter({
  type: "console",
  schema,
  check(options, report) {
    const { codec, verbosity = "detailed", sampling_thereafter = 1 } = options;
    if (codec.format !== undefined && (codec.json !== undefined || options.pretty)) {
      report.error(["codec", "format"], "prints text, so it cannot be combined with pretty or codec.json");
    }
    if (verbosity !== "detailed") {
      report.warn(["verbosity"], "ignored: every event is printed in full; codec.format.string prints less");
    }
    if (sampling_thereafter !== 1) report.warn(["sampling_thereafter"], "ignored: every event is printed");
    else if (options.sampling_initial !== undefined)
      report.warn(["sampling_initial"], "ignored: every event is printed");
    if (options.use_internal_logger) report.warn(["use_internal_logger"], "ignored: events go to standard output");
  },
  create({ pretty, codec, bulk_max_size = 0 }, { buffers }) {
    const printer = new Printer(buffers);
    const layout = { pretty: pretty || codec.json?.pretty === true, escapeHtml: codec.json?.escape_html === true };
    return {
      encoding: codec.format === undefined ? "ndjson" : "text",
      limits: { events: bulk_max_size > 0 ? bulk_max_size : undefined },
      encode: lines(codec.format?.string, laidOutJson(layout)),
      start: () => printer.open(process.stdout),
      send: (records, signal) => printer.print(records, signal),
      probe: async (report) => report("standard output", "connection", "ok", "not needed: events are printed"),
      close: () => printer.close(),
    };
  },
});
