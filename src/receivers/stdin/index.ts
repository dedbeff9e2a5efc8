import { z } from "zod";
import { describeError } from "../../component/errors.js";
import { pattern } from "../../component/pattern/pattern.js";
import { defineReceiver } from "../../component/receiver.js";
import { messageSize } from "../../protocols/listener/socket-options.js";
import { filter } from "../../protocols/parsers/filter.js";
import { multiline, multilineOptions } from "../../protocols/parsers/multiline.js";
import { ndjson, ndjsonOptions } from "../../protocols/parsers/ndjson.js";
import { parserFor, parsersOption } from "../../protocols/parsers/options.js";
import { checkEncoding } from "../../protocols/transcoder.js";
import { StdinReader } from "./reader.js";

export const stdin = defineReceiver({
  type: "stdin",
  mainThreadOnly: true,
  singlePass: () => true,
  schema: z.strictObject({
    encoding: z.string().optional().describe("Unset, it is UTF-8 or what the first bytes show."),
    max_bytes: messageSize("10MiB").describe("A longer message is cut, flagged `truncated` and counted."),
    json: ndjsonOptions
      .omit({ target: true })
      .extend({
        keys_under_root: z.boolean().default(false).describe("Puts the keys at the root instead of under `json`."),
      })
      .optional()
      .describe("Decodes each line as a JSON object."),
    multiline: multilineOptions.optional().describe("Joins lines into one record, after `json`."),
    parsers: parsersOption,
    include_lines: z.array(pattern()).default([]).describe("Keeps only the records that match one of these."),
    exclude_lines: z.array(pattern()).default([]).describe("Drops the records that match one of these."),
  }),
  async check(options, report) {
    await checkEncoding(options.encoding).catch((error) => report.error(["encoding"], describeError(error)));
    if (options.json !== undefined && !options.json.message_key && options.multiline !== undefined) {
      report.error(["multiline"], "needs json.message_key to say which text is joined");
    }
  },
  create(options, context) {
    const { include_lines, exclude_lines } = options;
    const parsers = [
      options.json && ndjson(options.json),
      options.multiline && multiline(options.multiline),
      ...options.parsers.map(parserFor),
      include_lines.length + exclude_lines.length > 0 ? filter(include_lines, exclude_lines) : undefined,
    ].filter((parser) => parser !== undefined);
    return new StdinReader({ encoding: options.encoding, maxBytes: options.max_bytes, parsers }, context);
  },
});
