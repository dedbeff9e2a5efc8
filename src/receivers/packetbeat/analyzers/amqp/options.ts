import { z } from "zod";
import type { CommonAnalyzerOptions } from "../../../../component/analyzer.js";

export const schema = z.strictObject({
  max_body_length: z
    .int()
    .min(0)
    .max(16 * 1024 * 1024)
    .default(1000)
    .describe("How many bytes of a message's body go into `request` or `response`."),
  parse_headers: z
    .boolean()
    .default(true)
    .describe("Adds a message's properties, such as `content-type` and `headers`."),
  parse_arguments: z.boolean().default(true).describe("Adds the `arguments` table of a method."),
  hide_connection_information: z
    .boolean()
    .default(true)
    .describe(
      "Leaves out the methods of connections and channels, and `basic.qos`. A close with an error is always reported.",
    ),
});

export type AmqpOptions = z.output<typeof schema> & CommonAnalyzerOptions;
