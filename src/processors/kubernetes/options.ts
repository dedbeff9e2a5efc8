import { z } from "zod";
import { formatString } from "../../component/format-string.js";
import { fieldPath } from "../../component/options.js";
import { pattern } from "../../component/pattern/pattern.js";
import { podOptions } from "../../protocols/kubernetes/options.js";
import { enricherOptions } from "../container-enricher.js";

const indexer = (what: string) => z.strictObject({}).nullish().describe(what);

const indexers = z.strictObject({
  container: indexer("Finds a container by its id."),
  ip_port: indexer("Finds a pod by its address, and a container by `address:port`."),
  pod_name: indexer("Finds a pod by `namespace/name`."),
  pod_uid: indexer("Finds a pod by its uid."),
});

const matchers = z.strictObject({
  logs_path: z
    .strictObject({
      logs_path: z.string().optional().describe("The directory of the log files; any of the usual ones unless set."),
      resource_type: z
        .enum(["container", "pod"])
        .default("container")
        .describe("Whether the path holds a container's id or a pod's uid."),
    })
    .nullish()
    .describe("Takes the key from `log.file.path`."),
  fields: z
    .strictObject({
      lookup_fields: z.array(fieldPath()).min(1).describe("Fields that may hold the key."),
      regex_pattern: pattern()
        .refine(({ source }) => /\(\?P?<key>/.test(source), "needs a group named key, as in (?P<key>[^/]+)")
        .optional()
        .describe("The key is what the group named `key` matches in the field."),
    })
    .optional()
    .describe("Takes the key from a field."),
  field_format: z
    .strictObject({ format: formatString().describe("Such as `%{[destination.ip]}:%{[destination.port]}`.") })
    .optional()
    .describe("Builds the key from several fields."),
});

const defaults = (what: string) =>
  z
    .strictObject({ enabled: z.boolean().default(true).describe(`Uses ${what} as well.`) })
    .prefault({})
    .describe("The built-in ones.");

export const schema = z.strictObject({
  ...podOptions(),
  indexers: z.array(indexers).default([]).describe("By which keys pods can be found."),
  matchers: z.array(matchers).default([]).describe("Where in an event the key is. The first known key decides."),
  default_indexers: defaults("the `container` and `ip_port` indexers"),
  default_matchers: defaults("the `logs_path` matcher, and `fields` on `metricset.host`,"),
  ...enricherOptions(),
});

export type Options = z.output<typeof schema>;
export type Indexer = keyof z.output<typeof indexers>;

export function indexersOf(options: Options): Set<Indexer> {
  const named = options.indexers.flatMap((item) => Object.keys(item) as Indexer[]);
  return new Set([...named, ...(options.default_indexers.enabled ? (["container", "ip_port"] as const) : [])].sort());
}
