import { defineProcessor } from "../../component/processor.js";
import { checkDocker } from "../../protocols/docker/options.js";
import { containerEnricher } from "../container-enricher.js";
import { matchersOf } from "./matchers.js";
import { schema } from "./options.js";

export const addDockerMetadata = defineProcessor({
  type: "add_docker_metadata",
  schema,
  check: (options, report) => checkDocker(options, report),
  create: (options, context) =>
    containerEnricher({
      options,
      matchers: matchersOf(options),
      heldBack: context.heldBack,
      open: async () => (await import("./table.js")).openTable(context, options),
    }),
});
