import { z } from "zod";
import { defineAnalyzer } from "../../../../component/analyzer.js";
import { converted, parseDuration } from "../../../../component/options.js";
import { followStream } from "./tcp.js";
import { UdpSession } from "./udp.js";

const milliseconds = z
  .union([z.string(), z.number()], { error: "expected milliseconds, or a duration such as 10s" })
  .transform(converted((input) => parseDuration(/^[\d.]+$/.test(String(input)) ? `${input}ms` : input)))
  .refine((ms) => ms > 0, "must be more than zero");

export const memcache = defineAnalyzer({
  type: "memcache",
  schema: z.strictObject({
    parseunknown: z
      .boolean()
      .default(false)
      .describe("Report unknown text commands, which must have no data part, instead of dropping the stream."),
    maxvalues: z
      .int()
      .min(-1)
      .default(0)
      .describe("How many values of a message go into `values`, as base64. -1: all."),
    maxbytespervalue: z.int().min(0).default(0).describe("How many bytes of each of those values. 0: all."),
    udptransactiontimeout: milliseconds
      .prefault("10s")
      .describe("How long a UDP request waits for its response. A bare number is milliseconds."),
  }),
  ports: [11211],
  create: (options, context) => ({
    tcp: (connection) => followStream(connection, options, context),
    udp: (connection) => new UdpSession(connection, options, context),
  }),
});
