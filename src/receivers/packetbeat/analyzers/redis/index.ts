import { z } from "zod";
import { defineAnalyzer } from "../../../../component/analyzer.js";
import { RedisSession } from "./session.js";

export const redis = defineAnalyzer({
  type: "redis",
  schema: z.strictObject({}),
  ports: [6379],
  create: (options, context) => ({ tcp: (connection) => new RedisSession(connection, options, context) }),
});
