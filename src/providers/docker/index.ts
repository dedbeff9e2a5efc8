import { z } from "zod";
import { defineProvider, type Target } from "../../component/provider.js";
import { type Fields, share } from "../../component/value.js";
import { containerFields, type DockerContainer } from "../../protocols/docker/container.js";
import { checkDocker, dockerOptions } from "../../protocols/docker/options.js";
import { bothSpellings, follow } from "../common.js";

const schema = z.strictObject({
  ...dockerOptions(),
  labels: z
    .strictObject({ dedot: z.boolean().default(true).describe("Turns dots in the names of labels into `_`.") })
    .prefault({})
    .describe("How labels are named in events."),
});

export const dockerProvider = defineProvider({
  type: "docker",
  schema,
  logPath: "/var/lib/docker/containers/${data.container.id}/*-json.log",
  check: (options, report) => checkDocker(options, report),
  create: (options, context) => ({
    async run() {
      const { openDocker } = await import("../../protocols/docker/index.js");
      const lease = await openDocker(context, options);
      await follow(
        lease.resource,
        {
          changed: (container) => context.put(container.id, targetOf(container, options.labels.dedot)),
          deleted: ({ id }) => context.remove(id),
        },
        context,
      ).finally(() => lease.release());
    },
  }),
});

function targetOf(container: DockerContainer, dedot: boolean): Target {
  const { id, name, image } = container;
  const fields = containerFields(container, dedot);
  const addresses = container.hostNetwork ? ["127.0.0.1"] : container.addresses;
  const labels = bothSpellings(container.labels);
  const view = {
    host: addresses[0],
    container: { id, name, image: { name: image }, labels },
    docker: { container: { id, name, image, labels } },
  };
  const ports = [...new Set(container.ports.map(({ port }) => port))];
  const older = share({ docker: { container: { labels: (fields.container as Fields).labels } } });
  return {
    name: `container ${name || id}`,
    ended: !container.running,
    views: ports.length === 0 ? [view] : ports.map((port) => ({ ...view, port })),
    fields,
    olderFields: { "docker.container.labels": older },
    hints: [container.labels],
    container: name,
    addresses,
  };
}
