import { z } from "zod";
import { formatString } from "../component/format-string.js";
import { constantFields, positiveSize } from "../component/options.js";

/** What every input takes, whether it stands in a list or is a receiver by itself. */
export function inputOptions() {
  const part = z
    .string()
    .regex(/^[^\\/*?"<>|,#:%\p{Lu}\p{Cc} ]{1,100}$/u, 'must be lower case, without spaces or \\/*?"<>|,#:%');
  const dashless = part.refine((text) => !text.includes("-"), 'must not contain "-"');
  return z.strictObject({
    id: z.string().min(1).optional().describe("Names the input in logs and in its saved state."),
    enabled: z.boolean().default(true).describe("When false, it is neither checked nor run."),
    tags: z.array(z.string()).default([]).describe("Appended to each event's `tags`."),
    fields: constantFields().optional().describe("Added to each event, under `fields`."),
    fields_under_root: z.boolean().default(false).describe("Puts `fields` at the top, over the event's own values."),
    index: formatString()
      .optional()
      .describe("The Elasticsearch index for these events; may use `%{[agent.*]}` and `%{+yyyy.MM.dd}`."),
    data_stream: z
      .strictObject({
        type: dashless.default("logs").describe("The first part of the name."),
        dataset: dashless.default("generic").describe("The second part; also `event.dataset`."),
        namespace: part.default("default").describe("The third part."),
      })
      .optional()
      .describe("Sets the `data_stream` fields, and the index `<type>-<dataset>-<namespace>` unless `index` is set."),
    pipeline: z.string().optional().describe("The Elasticsearch ingest pipeline for these events."),
    keep_null: z.boolean().optional().describe("Keeps fields whose value is null; they are removed otherwise."),
    publisher_pipeline: z
      .strictObject({ disable_host: z.boolean().optional().describe("Leaves out `host.name`.") })
      .prefault({}),
  });
}

/** What every receiver takes besides those, `path`, `queue`, `scheduling` and `processors`. */
export function receiverOptions() {
  return z.strictObject({
    name: z.string().min(1).optional().describe("`agent.name` and `host.name`; the host name unless set."),
    protected: z.boolean().default(false).describe("Only a signed [remote config](fleets.md) may change or remove it."),
    dead_letters: z
      .strictObject({
        max_size: positiveSize().prefault("256MiB").describe("When the dead letters reach this size, delivery waits."),
      })
      .prefault({}),
  });
}
