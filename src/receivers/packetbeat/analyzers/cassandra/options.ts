import { z } from "zod";
import type { CommonAnalyzerOptions } from "../../../../component/analyzer.js";

/** By opcode. */
export const OPS = Object.freeze([
  "ERROR",
  "STARTUP",
  "READY",
  "AUTHENTICATE",
  "CREDENTIALS",
  "OPTIONS",
  "SUPPORTED",
  "QUERY",
  "RESULT",
  "PREPARE",
  "EXECUTE",
  "REGISTER",
  "EVENT",
  "BATCH",
  "AUTH_CHALLENGE",
  "AUTH_RESPONSE",
  "AUTH_SUCCESS",
] as const);
export type Op = (typeof OPS)[number];

export const schema = z.strictObject({
  send_request: z.boolean().default(true).describe("Adds `cassandra.request`."),
  send_response: z.boolean().default(true).describe("Adds `cassandra.response`."),
  send_request_header: z.boolean().default(true).describe("Adds `headers` to `cassandra.request`."),
  send_response_header: z.boolean().default(true).describe("Adds `headers` to `cassandra.response`."),
  compressor: z
    .enum(["", "snappy", "lz4"])
    .optional()
    .describe("The compression of connections whose `STARTUP` was not captured: `snappy` or `lz4`."),
  ignored_ops: z
    .array(z.string().toUpperCase().pipe(z.enum(OPS)))
    .default([])
    .describe("Leaves out transactions whose request or response is one of these operations, such as `OPTIONS`."),
});

export type CassandraOptions = z.output<typeof schema> & CommonAnalyzerOptions;
