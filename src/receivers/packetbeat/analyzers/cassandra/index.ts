import { defineAnalyzer } from "../../../../component/analyzer.js";
import { schema } from "./options.js";
import { CassandraSession } from "./session.js";
import { Statements } from "./statements.js";

export const cassandra = defineAnalyzer({
  type: "cassandra",
  schema,
  ports: [9042],
  create(options, context) {
    const statements = new Statements();
    return { tcp: (connection) => new CassandraSession(connection, options, context, statements) };
  },
});
