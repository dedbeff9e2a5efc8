import { defineProvider } from "../../component/provider.js";
import { checkMetadata } from "../../protocols/kubernetes/options.js";
import { schema } from "./options.js";

export const kubernetesProvider = defineProvider({
  type: "kubernetes",
  schema,
  logPath: "/var/log/containers/*-${data.kubernetes.container.id}.log",
  hasSecrets: true,
  check(options, report) {
    checkMetadata(options, report);
    if (options.unique) {
      report.error(["unique"], "needs leader election, which Bulkhead does not have; run one replica for these inputs");
    }
  },
  create: (options, context) => ({
    run: async () => (await import("./discovery.js")).discover(options, context),
  }),
});
