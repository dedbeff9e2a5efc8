import { describeError } from "../../component/errors.js";
import type { LogEvent } from "../../component/event.js";
import { mergeAtRoot } from "../../component/json-merge.js";
import { type BatchProcessor, defineProcessor } from "../../component/processor.js";
import type { Lease } from "../../component/shared-resources.js";
import { sleep } from "../../component/sleep.js";
import { type Fields, isFields, mergeFields, writable } from "../../component/value.js";
import { onceIfShared } from "../shared-edit.js";
import type { CloudLookup } from "./lookup.js";
import { schema, targetsOf, UNSUPPORTED } from "./options.js";

export const addCloudMetadata = defineProcessor({
  type: "add_cloud_metadata",
  schema,
  check(options, report) {
    for (const [index, name] of options.providers.entries()) {
      if (UNSUPPORTED.includes(name)) report.warn(["providers", index], `${name} is not supported, and is not asked`);
    }
    try {
      targetsOf(options);
    } catch (error) {
      report.error([], describeError(error));
    }
  },
  create(options, { hostShared, logger }): BatchProcessor {
    let opening: Promise<Lease<CloudLookup>> | undefined;
    let lookup: CloudLookup | undefined;
    let waited = false;
    let add: ((event: LogEvent) => void) | undefined;
    return {
      async setPaths() {
        const targets = targetsOf(options);
        opening = hostShared.acquire(`add_cloud_metadata ${JSON.stringify([targets, options.timeout])}`, async () => {
          const { CloudLookup } = await import("./lookup.js");
          return new CloudLookup(targets, options.timeout, logger);
        });
        lookup = (await opening).resource;
      },
      async processBatch(events) {
        if (!waited && lookup !== undefined) await briefly(lookup, options.wait_for_metadata);
        waited = true;
        if (lookup?.cloud === undefined) return events;
        add ??= cloudAdder(lookup.cloud, options.overwrite);
        for (const event of events) add(event);
        return events;
      },
      async close() {
        await (await opening?.catch(() => undefined))?.release();
      },
    };
  },
});

async function briefly({ finished, startedAt }: CloudLookup, limitMs: number): Promise<void> {
  const left = startedAt + limitMs - performance.now();
  const over = new AbortController();
  if (left > 0) await Promise.race([finished, sleep(left, over.signal)]);
  over.abort();
}

function cloudAdder(cloud: Fields, overwrite: boolean): (event: LogEvent) => void {
  const merge = onceIfShared((present: Fields) => {
    const merged = writable(present);
    mergeFields(merged, cloud, overwrite);
    return merged;
  });
  return (event) => {
    const present = event.fields.cloud;
    if (event.otlp !== undefined) mergeAtRoot(event, { cloud }, overwrite);
    else if (isFields(present)) event.fields.cloud = merge(present);
    else if (present === undefined || overwrite) event.fields.cloud = cloud;
  };
}
