import { z } from "zod";
import type { CommonAnalyzerOptions } from "../../../../component/analyzer.js";

export const schema = z.strictObject({
  transport_type: z
    .enum(["socket", "framed"])
    .default("socket")
    .describe("`socket` for the plain and buffered transports, or `framed`."),
  protocol_type: z.enum(["binary", "compact"]).default("binary").describe("`binary`, strict or old, or `compact`."),
  idl_files: z
    .array(z.string().min(1))
    .default([])
    .describe("IDL files that name services, parameters and exceptions. Relative to `path.config`."),
  string_max_size: z.int().min(0).default(200).describe("How many bytes of a string are shown."),
  collection_max_size: z
    .int()
    .min(0)
    .default(15)
    .describe("How many elements of a list, set, map or struct are shown."),
  capture_reply: z.boolean().default(true).describe("Shows return values and exceptions. `status` is set either way."),
  obfuscate_strings: z.boolean().default(false).describe('Shows every string as `"*"`.'),
  drop_after_n_struct_fields: z
    .int()
    .min(1)
    .default(500)
    .describe("A struct with more fields drops its transaction, which is counted."),
});

export type ThriftOptions = z.output<typeof schema> & CommonAnalyzerOptions;
