import { existsSync } from "node:fs";
import { defineProcessor } from "../../component/processor.js";
import { locateCluster } from "../../protocols/kubernetes/access.js";
import { checkMetadata } from "../../protocols/kubernetes/options.js";
import { containerEnricher } from "../container-enricher.js";
import { matchersOf } from "./matchers.js";
import { indexersOf, schema } from "./options.js";

export const addKubernetesMetadata = defineProcessor({
  type: "add_kubernetes_metadata",
  schema,
  check(options, report) {
    checkMetadata(options, report);
    const indexers = indexersOf(options);
    if (indexers.size === 0) report.error(["indexers"], "give an indexer, or leave default_indexers enabled");
    if (matchersOf(options).length === 0)
      report.error(["matchers"], "give a matcher, or leave default_matchers enabled");
    for (const [index, { logs_path }] of options.matchers.entries()) {
      const needed = logs_path?.resource_type === "pod" ? "pod_uid" : "container";
      if (logs_path === undefined || indexers.has(needed)) continue;
      report.warn(["matchers", index, "logs_path"], `finds nothing without the ${needed} indexer`);
    }
    const source = locateCluster(options);
    if (options.kube_config && source && "files" in source && !source.files.some(existsSync)) {
      report.warn(["kube_config"], `${source.files[0]} does not exist; events pass without metadata until it does`);
    }
  },
  create: (options, context) =>
    containerEnricher({
      options,
      matchers: matchersOf(options),
      heldBack: context.heldBack,
      open: async () => (await import("./table.js")).openTable(context, options),
      // Autodiscover, or a collector nearer to the pod, has been here.
      skips: ({ fields }) => fields.kubernetes !== undefined,
    }),
});
