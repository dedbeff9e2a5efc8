import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { testData } from "../support/files.js";
import { captureExporter, startHost } from "../support/host.js";
import { beats, check, collector } from "./support.js";

const settingsIn = (lines: string[]) => lines.map((line) => line.split(": ")[2]);
const elasticsearch = (options: string) => `output.elasticsearch: {hosts: localhost, ${options}}`;

describe("a filebeat.yml", () => {
  test("sections that cannot apply get one warning each", async () => {
    const { errors, warnings } = await check(
      beats(
        "",
        `output.console:
output.logstash: {enabled: false, hosts: "\${UNSET}"}
setup.kibana: {host: "\${UNSET}"}
setup.dashboards.enabled: true
setup.dashboards.index: a
setup.template.name: a
monitoring.enabled: true
monitoring.elasticsearch.hosts: [a]
filebeat.spool_size: 2048
filebeat.registry: {file_permissions: 0644, flush: 1s}
logging: {level: warning, json: true, to_syslog: true, selectors: [a], metrics.enabled: false}`,
      ),
    );
    expect(errors).toEqual([]);
    expect(settingsIn(warnings)).toEqual([
      ...["setup.kibana", "setup.dashboards", "setup.template", "monitoring", "filebeat.spool_size"],
      ...["filebeat.registry.file_permissions", "logging"],
    ]);
    expect(warnings.at(-1)).toContain("ignored: to_syslog, selectors;");
  });

  test("what asks for Bulkhead's own behaviour gets none, and the rest takes effect", async () => {
    const { warnings, settings, receiver } = await check(
      beats(
        "",
        `output.console:
name: web-1
filebeat: {registry: {file_permissions: 0600, flush: "5s"}, shutdown_timeout: 7}
logging: {level: critical, json: "true", to_files: false, to_stderr: true, metrics.enabled: false}`,
      ),
    );
    expect(warnings).toEqual([]);
    expect(settings).toMatchObject({ shutdownTimeoutMs: 7000, logs: { level: "error", format: "json" } });
    expect(receiver).toMatchObject({ agentName: "web-1", registry: { flushMs: 5000 } });
  });

  test.each([
    ["filebeat.autodiscover.providers: [{type: nomad}]", "autodiscover"],
    ["filebeat.config_dir: conf.d", "filebeat.config.inputs.path"],
    ["features.fqdn.enabled: true", "features.fqdn.enabled: is not supported"],
    ["processors: [{translate_sid: {}}]", 'does not support the processor "translate_sid"'],
    ["filebeat.inputs.1: {type: netflow}", 'does not support the receiver "netflow"'],
    ["output.redis.hosts: a", 'does not support the exporter "redis"'],
    [elasticsearch("kerberos.realm: A"), "kerberos: is not supported"],
  ])("%j would change the data, and is an error", async (setting, message) => {
    expect((await check([beats(""), setting])).errors).toEqual([expect.stringContaining(message)]);
  });

  test("inputs in older spellings, and without a type", async () => {
    const { inputs, warnings } = await check(`output.console:
filebeat.inputs: [{paths: /a.log, fields: [{kind: app}, {b: 1}]}]
filebeat.prospectors: [{input_type: probe}]`);
    expect(inputs).toMatchObject([
      { definition: { type: "log" }, decoration: { fields: { fields: { kind: "app", b: 1 } } } },
      { definition: { type: "probe" } },
    ]);
    expect(settingsIn(warnings).sort()).toEqual([
      ...["filebeat.inputs.0.fields", "filebeat.prospectors", "filebeat.prospectors.0.input_type"],
    ]);
  });

  test("a preset gives the queue and the backoff defaults, and an output may hold the queue", async () => {
    const scale = await check(beats("", `${elasticsearch("preset: scale")}\nqueue.mem.events: 5000`));
    expect(scale.receiver?.queue).toMatchObject({ events: 5000, flushTimeoutMs: 20_000 });
    expect(scale.settings?.exporters[0]?.retry).toMatchObject({ initialMs: 5000, maxMs: 300_000 });
    const own = await check(beats("", elasticsearch("preset: throughput, queue.mem.flush.timeout: 1s")));
    expect(own.receiver?.queue).toMatchObject({ events: 12_800, flushTimeoutMs: 1000 });
    const balanced = await check(beats("", elasticsearch("preset: balanced")));
    expect(balanced.receiver?.queue).toEqual((await check(beats(""))).receiver?.queue);
  });

  test("cloud.* and setup.template reach the output, and keep their names in messages", async () => {
    const id = `name:${Buffer.from("example.invalid$es$kb").toString("base64")}`;
    const config = beats("", `cloud: {id: "${id}", auth: "a:b"}\nsetup.template: {name: t, patern: x}`);
    const { settings, warnings } = await check(config);
    expect(settings?.exporters).toMatchObject([{ options: { cloud: { auth: "a:b" }, template: { name: "t" } } }]);
    expect(settingsIn(warnings)).toEqual(["setup.template.patern"]);
  });

  test("data_stream sets its fields and the index", async () => {
    const capture = captureExporter();
    const embedded = { data_stream: { dataset: "shop.orders", namespace: "eu-1" } };
    const { host } = await startHost(
      {
        receivers: { embedded },
        exporters: { capture: {} },
        "service.pipelines.logs": { receivers: "embedded", exporters: "capture" },
      },
      { components: [capture.definition] },
    );
    await host.publish("embedded", "a");
    expect(capture.events).toMatchObject([
      {
        "@metadata": { raw_index: "logs-shop.orders-eu-1" },
        data_stream: { type: "logs", ...embedded.data_stream },
        event: { dataset: "shop.orders" },
      },
    ]);
    expect((await check(beats("data_stream.dataset: a-b"))).errors).toEqual([expect.stringContaining('contain "-"')]);
  });
});

describe("a Collector config", () => {
  const withExporter = (options: string) => [
    collector(""),
    `exporters.elasticsearch: {endpoint: "http://localhost:1", ${options}}\nservice.pipelines.logs.exporters: [elasticsearch]\nservice.pipelines.logs/b: {receivers: probe, exporters: console}`,
  ];

  test("service.telemetry and the extensions that only watch the process", async () => {
    const { errors, warnings, settings } = await check([
      collector(""),
      `extensions: {pprof: , zpages: {endpoint: "localhost:1"}}
service:
  extensions: [pprof]
  telemetry:
    resource: {service.name: edge, service.version: null}
    metrics: {readers: [{pull: }]}
    traces.level: none
    logs: {level: DEBUG, encoding: json, output_paths: [stderr], development: false, sampling: {initial: 5}}`,
    ]);
    expect(errors).toEqual([]);
    expect(settingsIn(warnings)).toEqual([
      ...["extensions.pprof", "extensions.zpages", "service.telemetry.metrics", "service.telemetry.logs"],
    ]);
    expect(settings?.logs).toEqual({
      level: "debug",
      format: "json",
      outputs: ["stderr"],
      fields: {},
      otlp: [],
      resource: { "service.name": "edge" },
    });
  });

  test.each([
    ["mapping.mode: ecs, compression_params.level: -1, logs_dynamic_id.enabled: true", []],
    ["mapping.mode: bodymap, logs_dynamic_pipeline.enabled: true, logstash_format.enabled: false", []],
    ...["otel", "none", "raw"].map((mode): [string, string[]] => [`mapping.mode: ${mode}`, []]),
    ["batcher.enabled: true, discover.on_start: true", ["batcher", "discover"]],
    [
      "max_idle_conns: 5, retry.retry_on_status: [429], traces_index: t",
      ["max_idle_conns", "retry.retry_on_status", "traces_index"],
    ],
  ])("the exporter takes %s", async (options, warned) => {
    const { errors, warnings } = await check(withExporter(options));
    expect(errors).toEqual([]);
    expect(settingsIn(warnings).sort()).toEqual(warned.map((name) => `exporters.elasticsearch.${name}`));
  });

  test.each(["auth.authenticator: basicauth", "logstash_format.enabled: true", "mapping.dedot: true"])(
    "the exporter refuses %s",
    async (options) => {
      expect((await check(withExporter(options))).errors).toEqual([expect.stringContaining("is not supported")]);
    },
  );

  test("retry.max_requests counts the first attempt", async () => {
    const { settings } = await check(withExporter("retry.max_requests: 3"));
    expect(settings?.exporters[0]?.retry.maxRetries).toBe(2);
  });

  test.each([
    ["connectors.forward:", "connectors are not supported"],
    ["extensions.basicauth:", "this extension is not supported"],
    ["extensions.pprof:\nexporters.console.sending_queue.storage: pprof", "is no file_storage"],
  ])("%j is an error", async (setting, message) => {
    expect((await check([collector(""), setting])).errors).toEqual([expect.stringContaining(message)]);
  });
});

test("real configs are valid", async (context) => {
  const directory = join(testData(context), "configs");
  const files = readdirSync(directory, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".yml"));
  expect(files.length).toBeGreaterThan(4);
  for (const file of files) {
    const { errors } = await check(readFileSync(join(directory, file)), { env: { ELASTICSEARCH_URL: "localhost" } });
    expect([file, errors]).toEqual([file, []]);
  }
});
