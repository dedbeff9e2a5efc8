import { resolve } from "node:path";
import { defineAnalyzer } from "../../../../component/analyzer.js";
import { describeError } from "../../../../component/errors.js";
import { loadSignatures, type Signatures } from "./idl.js";
import { schema } from "./options.js";
import { ThriftSession } from "./session.js";

export const thrift = defineAnalyzer({
  type: "thrift",
  schema,
  ports: [9090],
  check({ idl_files }, report) {
    const files = idl_files.map((file) => resolve(report.configDirectory ?? "", file));
    try {
      loadSignatures(files, (file) => report.reads?.(file));
    } catch (error) {
      report.error(["idl_files"], describeError(error));
    }
  },
  create(options, context) {
    let signatures: Signatures = new Map();
    return {
      start() {
        signatures = loadSignatures(options.idl_files.map((file) => resolve(context.paths.config, file)));
      },
      tcp: (connection) => new ThriftSession(connection, options, context, signatures),
    };
  },
});
