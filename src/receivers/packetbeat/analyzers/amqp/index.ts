import { defineAnalyzer } from "../../../../component/analyzer.js";
import { schema } from "./options.js";
import { AmqpSession } from "./session.js";

export const amqp = defineAnalyzer({
  type: "amqp",
  schema,
  ports: [5672],
  create: (options, context) => ({ tcp: (connection) => new AmqpSession(connection, options, context) }),
});
