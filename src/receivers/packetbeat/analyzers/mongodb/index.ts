import { z } from "zod";
import { defineAnalyzer } from "../../../../component/analyzer.js";
import type { Decompress } from "../../../../protocols/kafka/compression.js";
import { MongodbSession } from "./session.js";
import { loadDecompressors } from "./wire.js";

export const mongodb = defineAnalyzer({
  type: "mongodb",
  schema: z.strictObject({
    max_docs: z.int().min(0).default(10).describe("How many documents of a reply go into `response`. 0: all."),
    max_doc_length: z.int().min(0).default(5000).describe("How many characters of each of them. 0: all."),
  }),
  ports: [27017],
  create(options, context) {
    let decompressors: readonly Decompress[] = [];
    return {
      async start() {
        decompressors = await loadDecompressors();
      },
      tcp: (connection) => new MongodbSession(connection, options, context, decompressors),
    };
  },
});
