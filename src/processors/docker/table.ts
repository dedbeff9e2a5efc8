import { describeError } from "../../component/errors.js";
import type { ProcessorContext } from "../../component/processor.js";
import { containerFields, openDocker } from "../../protocols/docker/index.js";
import { endpointOf } from "../../protocols/docker/options.js";
import { ContainerTable } from "../container-table.js";
import type { Options } from "./options.js";

/** The host's one table for these options. */
export async function openTable(context: ProcessorContext, options: Options) {
  const { labels, match_short_id, cleanup_timeout } = options;
  let key: string;
  try {
    key = JSON.stringify([endpointOf(options), labels.dedot, match_short_id, cleanup_timeout]);
  } catch (error) {
    context.logger.warn(`events pass without Docker metadata: ${describeError(error)}`);
    return undefined;
  }
  return context.hostShared.acquire(`add_docker_metadata ${key}`, async () => {
    const engine = await openDocker(context, options);
    const table = new ContainerTable(engine.resource, cleanup_timeout);
    const unsubscribe = engine.resource.subscribe({
      changed(container) {
        const { id, name } = container;
        const fields = containerFields(container, labels.dedot);
        const keys = [id, ...(name ? [name] : []), ...(match_short_id ? [id.slice(0, 12)] : [])];
        table.set(id, new Map(keys.map((key) => [key, fields])));
      },
      deleted: ({ id }) => table.retire(id),
    });
    const close = (): Promise<void> => {
      unsubscribe();
      table.close();
      return engine.release();
    };
    return { table, close };
  });
}
