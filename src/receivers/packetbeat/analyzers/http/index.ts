import { defineAnalyzer } from "../../../../component/analyzer.js";
import { TransactionMaker } from "./event.js";
import { httpOptions } from "./options.js";
import { HttpSession } from "./session.js";

export const http = defineAnalyzer({
  type: "http",
  schema: httpOptions(),
  ports: [80, 8080, 8000, 5000, 8002],
  create(options, context) {
    const maker = new TransactionMaker(options);
    return { tcp: (connection) => new HttpSession(connection, maker, context) };
  },
});
