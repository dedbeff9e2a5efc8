import { z } from "zod";
import { defineAnalyzer } from "../../../../component/analyzer.js";
import { positiveDuration } from "../../../../component/options.js";
import { rowOptions } from "../database/sql.js";
import { MysqlSession } from "./session.js";

export const mysql = defineAnalyzer({
  type: "mysql",
  schema: z.strictObject({
    ...rowOptions,
    statement_timeout: positiveDuration()
      .prefault("1h")
      .describe("How long after its last use a prepared statement is still known."),
  }),
  ports: [3306],
  create: (options, context) => ({ tcp: (connection) => new MysqlSession(connection, options, context) }),
});
