import { z } from "zod";
import type { OptionReport } from "../../component/definition.js";
import { describeError } from "../../component/errors.js";
import { positiveDuration } from "../../component/options.js";
import { compilePattern } from "../../component/pattern/pattern.js";
import { locateCluster } from "./access.js";

/** How to reach the cluster, for spreading into a component's schema. */
export function connectionOptions() {
  return {
    kube_config: z
      .string()
      .optional()
      .describe("A kubeconfig file. Unless set, `KUBECONFIG`, and failing that the pod's service account."),
    kube_context: z.string().optional().describe("The kubeconfig's context to use, in place of `current-context`."),
    in_cluster: z
      .boolean()
      .optional()
      .describe("`true` uses the pod's service account even if there is a kubeconfig; `false` never uses it."),
    service_account_path: z
      .string()
      .default("/var/run/secrets/kubernetes.io/serviceaccount")
      .describe("The directory with the service account's `token`, `ca.crt` and `namespace`."),
    kube_client_options: z
      .strictObject({
        qps: z.number().positive().optional().describe("Requests a second to the API server; no limit unless set."),
        burst: z.number().int().positive().default(10).describe("Requests that may go at once before `qps` applies."),
      })
      .prefault({})
      .describe("Limits the rate of requests. Among the users of one cluster, the lowest rate holds."),
    sync_period: positiveDuration().prefault("60s").describe("How long the server may take for a page of a list."),
  };
}

/** Which pods to watch. */
export function scopeOptions() {
  return {
    scope: z.enum(["node", "cluster"]).default("node").describe("Watches the pods of this node, or all pods."),
    node: z.string().optional().describe("This node's name. Unless set, `NODE_NAME`, or else it is looked up."),
    host: z.string().optional().describe("The older name of `node`."),
    namespace: z.string().optional().describe("Watches this namespace only."),
  };
}

function filterOptions() {
  const names = z.array(z.string()).default([]);
  const dedot = (what: string) =>
    z
      .strictObject({ dedot: z.boolean().default(true).describe(`Turns dots in the names of ${what} into \`_\`.`) })
      .prefault({})
      .describe(`How ${what} are named.`);
  return {
    include_labels: names.describe("The labels to add; all unless set."),
    exclude_labels: names.describe("Labels to leave out."),
    include_annotations: names.describe("The annotations to add; none unless set."),
    exclude_annotations: names.describe("Annotations to leave out."),
    use_regex_include: z.boolean().default(false).describe("The `include_` lists hold regular expressions."),
    use_regex_exclude: z.boolean().default(false).describe("The `exclude_` lists hold regular expressions."),
    labels: dedot("labels"),
    annotations: dedot("annotations"),
  };
}

/** Which metadata to add. */
export function metadataOptions() {
  const related = (what: string) =>
    z
      .strictObject({
        enabled: z.boolean().default(true).describe(`Watches ${what}s, and adds their metadata.`),
        ...filterOptions(),
      })
      .prefault({})
      .describe(`Metadata of the pod's ${what}.`);
  return {
    ...filterOptions(),
    add_resource_metadata: z
      .strictObject({
        node: related("node"),
        namespace: related("namespace"),
        deployment: z.boolean().default(false).describe("Watches replica sets, and adds the deployment's name."),
        cronjob: z.boolean().default(false).describe("Watches jobs, and adds the cron job's name."),
      })
      .prefault({})
      .describe("Metadata of the objects around a pod."),
    use_kubeadm: z
      .boolean()
      .default(true)
      .describe("Inside a cluster, reads its name and address from the config map `kubeadm-config`."),
  };
}

/** All that `openPods` needs. */
export function podOptions() {
  return { ...connectionOptions(), ...scopeOptions(), ...metadataOptions() };
}

type Parsed<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;
export type ConnectionOptions = Parsed<ReturnType<typeof connectionOptions>>;
export type ScopeOptions = Parsed<ReturnType<typeof scopeOptions>>;
export type FilterOptions = Parsed<ReturnType<typeof filterOptions>>;
export type MetadataOptions = Parsed<ReturnType<typeof metadataOptions>>;
export type PodOptions = ConnectionOptions & ScopeOptions & MetadataOptions;

/** Call it from a definition's `check`; `at` is where the options stand below the component. */
export function checkMetadata(options: PodOptions, report: OptionReport, at: (string | number)[] = []): void {
  const source = locateCluster(options);
  for (const file of source && "files" in source ? source.files : []) report.reads?.(file);
  if (!options.node && options.host?.includes("://")) {
    report.error([...at, "host"], "must be the name of a node; the API server's address belongs in kube_config");
  }
  const check = (filter: FilterOptions, path: (string | number)[]): void => {
    for (const side of ["include", "exclude"] as const) {
      if (!filter[`use_regex_${side}`]) continue;
      for (const list of [`${side}_labels`, `${side}_annotations`] as const) {
        for (const [index, source] of filter[list].entries()) {
          try {
            compilePattern(source);
          } catch (error) {
            report.error([...path, list, index], describeError(error));
          }
        }
      }
    }
  };
  check(options, at);
  for (const kind of ["node", "namespace"] as const) {
    check(options.add_resource_metadata[kind], [...at, "add_resource_metadata", kind]);
  }
}
