import { z } from "zod";
import { fieldPath } from "../../component/options.js";
import { dockerOptions } from "../../protocols/docker/options.js";
import { enricherOptions } from "../container-enricher.js";

export const schema = z.strictObject({
  ...dockerOptions(),
  match_fields: z.array(fieldPath()).default([]).describe("Fields that may hold a container's id or name."),
  match_source: z.boolean().default(true).describe("Takes the container's id from `log.file.path`."),
  match_source_index: z
    .int()
    .min(0)
    .default(4)
    .describe("Which part of the path is the id, from 0; 4 fits `/var/lib/docker/containers/<id>/*.log`."),
  match_pids: z
    .array(fieldPath())
    .prefault(["process.pid", "process.parent.pid"])
    .describe("Fields that may hold the id of a process, whose control group names its container."),
  match_short_id: z.boolean().default(false).describe("Also matches the first 12 characters of an id."),
  hostfs: z.string().default("/").describe("Where the host's root is mounted, for the `/proc` of `match_pids`."),
  labels: z
    .strictObject({ dedot: z.boolean().default(true).describe("Turns dots in the names of labels into `_`.") })
    .prefault({})
    .describe("How labels are named."),
  ...enricherOptions(),
});

export type Options = z.output<typeof schema>;
