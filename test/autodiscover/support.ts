import { appendFileSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { z } from "zod";
import { defineReceiver, type HostOptions } from "../../src/index.js";
import { DELIVERED, DOWN, QUICK, scriptedExporter } from "../support/components.js";
import { tempDirectory } from "../support/files.js";
import { captureExporter, onePipeline, startHost } from "../support/host.js";
import { containerId } from "../support/kubernetes.js";

export const criLine = (text: string, stream = "stdout") => `2026-01-02T03:04:05.000000006Z ${stream} F ${text}\n`;
export const dockerLine = (text: string) =>
  `${JSON.stringify({ log: `${text}\n`, stream: "stdout", time: "2026-01-02T03:04:05Z" })}\n`;

/** A node's logs as the kubelet lays them out: a directory for each container, and one full of links. */
export function nodeLogs() {
  const root = tempDirectory();
  const links = join(root, "containers");
  mkdirSync(links);
  const place = (pod: string, container: string, id = containerId(`${pod}/${container}`)) => {
    const directory = join(root, "pods", `${pod}_${id.slice(0, 8)}`, container);
    return { directory, file: join(directory, "0.log"), link: join(links, `${pod}_default_${container}-${id}.log`) };
  };
  return {
    root,
    links,
    place,
    glob: `${links}/*-\${data.kubernetes.container.id}.log`,
    write(pod: string, text: string, container = "app", id?: string) {
      const { directory, file, link } = place(pod, container, id);
      const created = mkdirSync(directory, { recursive: true });
      appendFileSync(file, text);
      if (created) symlinkSync(file, link);
    },
    remove(pod: string, container = "app") {
      const { directory, link } = place(pod, container);
      rmSync(link);
      rmSync(join(directory, ".."), { recursive: true });
    },
  };
}

/** Stands in for Metricbeat: a module `redis` that connects to nothing, and publishes its options once. */
export function fakeMetricbeat() {
  const running = new Set<Record<string, unknown>>();
  const redis = defineReceiver({
    type: "redis",
    schema: z.looseObject({ hosts: z.array(z.string()), metricsets: z.array(z.string()).optional() }),
    create: (options, { publish }) => ({
      async start() {
        running.add(options);
        await publish([{ service: { address: options.hosts[0] }, error: { message: `no ${options.password}` } }]);
      },
      close: () => void running.delete(options),
    }),
  });
  const definition = defineReceiver({
    type: "metricbeatreceiver",
    schema: z.strictObject({}),
    beat: "metricbeat",
    inputsAt: "metricbeat.modules",
    inputTypes: { key: "module", loaders: { redis: async () => redis, system: async () => redis } },
    create: () => ({ run: async () => {} }),
  });
  return { definition, modules: () => [...running] };
}

/** For `discover`: a small queue, and an exporter that is down until `open` is called. */
export function outage() {
  const output = scriptedExporter();
  output.answer = () => DOWN;
  const open = () => {
    output.answer = () => DELIVERED;
  };
  const options = { components: [output.definition], exporters: { scripted: QUICK }, more: { "queue.mem.events": 64 } };
  return { output, options, open };
}

/** Runs a Beat whose only source is one provider. `yaml` is the rest of that provider. */
export async function discover(
  provider: object | undefined,
  yaml = "{}",
  {
    beat = "filebeat",
    data = tempDirectory(),
    exporters = { capture: {} },
    more,
    ...options
  }: HostOptions & Extras = {},
) {
  const capture = captureExporter();
  const providers = [{ ...provider, ...(load(yaml) as object) }];
  const id = `${beat}receiver`;
  const receiver = {
    ...(provider && { [`${beat}.autodiscover`]: { providers } }),
    "queue.mem.flush.timeout": "5ms",
    ...more,
  };
  const config = { ...onePipeline({ [id]: receiver }, exporters), "path.data": data };
  const started = await startHost(config, {
    ...options,
    components: [capture.definition, ...(options.components ?? [])],
  });
  const stats = () => started.host.stats().receivers[id];
  return {
    ...started,
    config,
    events: capture.events,
    messages: () => capture.events.map(({ message }) => message),
    inputs: () => (stats()?.sources.length ?? 1) - 1,
    counters: () => stats()?.counters ?? {},
    complaints: () => started.logs.filter(({ level }) => /warn|error/.test(level)).map(({ message }) => message),
  };
}

interface Extras {
  beat?: string;
  data?: string;
  exporters?: Record<string, object>;
  /** Further settings of the receiver. */
  more?: object;
}
