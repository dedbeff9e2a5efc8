import { z } from "zod";
import { defineAnalyzer } from "../../../../component/analyzer.js";
import { rowOptions } from "../database/sql.js";
import { PgsqlSession } from "./session.js";

export const pgsql = defineAnalyzer({
  type: "pgsql",
  schema: z.strictObject(rowOptions),
  ports: [5432],
  create: (options, context) => ({ tcp: (connection) => new PgsqlSession(connection, options, context) }),
});
