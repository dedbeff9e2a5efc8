import { appendFileSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { createHost, type Host, loadConfig } from "../../src/index.js";
import { replay } from "../../src/protocols/checkpoints/journal.js";
import { addressesOf, agentOf } from "../../src/providers/jolokia/probe.js";
import { Globs } from "../../src/receivers/file/globs.js";
import { literalOf, partsOf } from "../../src/receivers/file/literals.js";
import { dockerId, startDocker } from "../support/docker.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { containerId, pod, startKubernetes } from "../support/kubernetes.js";
import { delay, until } from "../support/wait.js";
import { criLine, discover, dockerLine, fakeMetricbeat, nodeLogs, outage } from "./support.js";

async function docker() {
  const engine = await startDocker();
  const root = tempDirectory();
  const fileOf = (name: string) => join(root, dockerId(name), "c-json.log");
  const write = (name: string, text: string) => writeFile(root, `${dockerId(name)}/c-json.log`, text);
  const provider = { type: "docker", host: engine.host, cleanup_timeout: "0s" };
  const all = `templates: [{config: [{type: container, paths: ["${root}/\${data.container.id}/*.log"]}]}]`;
  return { engine, root, fileOf, write, provider, all };
}

async function cluster() {
  const api = await startKubernetes();
  const logs = nodeLogs();
  const provider = { type: "kubernetes", ...api.options, cleanup_timeout: "0s" };
  const hinted = { ...provider, "hints.default_config": { type: "container", paths: [logs.glob] } };
  return { api, logs, provider, hinted };
}

const savedKeys = (directory: string) => [
  ...replay(readFileSync(join(directory, "checkpoints.log")), "").states.keys(),
];
const prefixed = (prefix: string, hints: Record<string, string>) =>
  Object.fromEntries(Object.entries(hints).map(([key, value]) => [`${prefix}/${key}`, value]));
const logHints = (hints: Record<string, string>) => prefixed("co.elastic.logs", hints);
const metricHints = (hints: Record<string, string>) => prefixed("co.elastic.metrics", hints);

describe("docker", () => {
  test("templates start inputs and modules for the containers that match, and stop them", async () => {
    const { engine, root, write, provider } = await docker();
    write("cache", dockerLine("  `-._ art") + dockerLine("ready"));
    write("store", dockerLine("1:M 02 Jan 2026 03:04:05.006 * saved"));
    write("other", dockerLine("unwanted"));
    engine.run({ name: "cache", image: "redis:7", labels: { "com.example.team": "shop" }, ports: [6379, 6380] });
    engine.run({ name: "other" });
    const run = await discover(
      provider,
      `templates:
        - condition.contains: {docker.container.image: redis}
          config:
            - type: container
              paths: ['${root}/\${data.docker.container.id}/*.log']
              exclude_lines: ['^\\s+[-\`]']
              fields: {team: '\${data.docker.container.labels.com.example.team}'}
            - {type: log, paths: ['\${data.docker.container.labels.absent}/x']}
        - condition: {equals.docker.container.image: valkey}
          config:
            - {module: redis, log.input: {type: docker, containers: {path: '${root}'}}, enabled: false}
            - {module: redis, log.input: {type: container, paths: ['${root}/\${data.docker.container.id}/*.log']}}`,
    );
    await until(() => run.events.length === 1);
    engine.run({ name: "store", image: "valkey" });
    await until(() => run.events.length === 2);
    const container = { id: dockerId("cache"), name: "cache", image: { name: "redis:7" } };
    expect(run.events).toMatchObject([
      { message: "ready", fields: { team: "shop" }, container: { ...container, labels: { com_example_team: "shop" } } },
      { message: "saved", event: { dataset: "redis.log" }, container: { name: "store" } },
    ]);
    expect([run.inputs(), run.events[0].docker]).toEqual([2, undefined]);
    engine.stop("cache");
    await until(() => run.inputs() === 1);
    engine.remove("store");
    await until(() => run.inputs() === 0);
    expect(run.complaints()).toEqual([]);
  });

  test("a stopped container is read to its last byte, and nothing twice when it or the collector comes back", async () => {
    const { engine, fileOf, write, provider, all } = await docker();
    const data = tempDirectory();
    write("job", dockerLine("one"));
    engine.run({ name: "job" });
    const run = await discover(provider, all, { data });
    await until(() => run.events.length === 1);
    appendFileSync(fileOf("job"), dockerLine("two"));
    renameSync(fileOf("job"), `${fileOf("job")}.1`);
    write("job", dockerLine("three").trimEnd());
    engine.stop("job");
    await until(() => run.inputs() === 0);
    expect(run.messages()).toEqual(["one", "two", "three"]);

    appendFileSync(fileOf("job"), `\n${dockerLine("four")}`);
    engine.start("job");
    await until(() => run.events.length === 4);
    await run.host.shutdown();
    appendFileSync(fileOf("job"), dockerLine("while the collector was down"));
    engine.stop("job");
    const again = await discover(provider, all, { data });
    await until(() => again.counters().inputs_stopped === 1);
    await again.host.shutdown();
    expect([...run.messages().slice(3), ...again.messages()]).toEqual(["four", "while the collector was down"]);
    const directory = again.host.paths("filebeatreceiver").data;
    expect(savedKeys(directory)).not.toEqual([]);

    engine.remove("job");
    rmSync(join(fileOf("job"), ".."), { recursive: true });
    engine.run({ name: "silent" });
    const last = await discover(provider, all, { data });
    await until(() => last.inputs() === 1);
    await last.host.shutdown();
    expect(savedKeys(directory)).toEqual([]);
  });

  test("inputs go on for cleanup_timeout, and a processor can still name docker.container.labels", async () => {
    const { engine, root, fileOf, write, provider } = await docker();
    write("job", "");
    engine.run({ name: "job", labels: { json: "true" } });
    engine.stop("job");
    const run = await discover(
      { ...provider, cleanup_timeout: "1h" },
      `templates: [{config: {type: container, paths: '${root}/\${data.container.id}/*.log'}}]
appenders:
  - type: config
    condition.has_fields: [container.labels.json]
    config: {processors: [add_tags: {tags: json, when.equals.docker.container.labels.json: "true"}]}`,
    );
    await until(() => run.inputs() === 1);
    engine.remove("job");
    await new Promise((resolve) => setTimeout(resolve, 400));
    appendFileSync(fileOf("job"), dockerLine("late"));
    await until(() => run.events.length === 1);
    expect([run.inputs(), run.events[0].tags]).toEqual([1, ["json"]]);
  });

  test("the spellings of older manuals work", async () => {
    const { engine, root, write, provider } = await docker();
    write("store", dockerLine("1:M 02 Jan 2026 03:04:05.006 * saved"));
    write("other", dockerLine("other"));
    engine.run({ name: "store", image: "redis" });
    engine.run({ name: "other" });
    const input = { type: "docker", "containers.path": root };
    const prospector = { ...input, "containers.ids": ["${data.docker.container.id}"] };
    const condition = { "when.equals.docker.container.image": "redis" };
    const templates = [{ condition, config: [{ module: "redis", log: { prospector } }] }];
    const more = { "autodiscover.providers": [{ ...provider, templates, "hints.default_config": input }] };
    const run = await discover(undefined, "{}", { once: true, more });
    await run.host.finished();
    expect(run.messages().sort()).toEqual(["other", "saved"]);
  });

  test("a label stays text", async () => {
    const { engine, root, provider } = await docker();
    writeFile(root, "fine/a.log", "fine\n");
    writeFile(root, "private/a.log", "private\n");
    const bad = ["..", "fine/../private", "*", "[p]rivate", ""];
    for (const [index, dir] of bad.entries()) engine.run({ name: `bad${index}`, labels: { dir } });
    engine.run({ name: "good", labels: { dir: "fine", note: "${HOME}", list: "[a, b]" } });
    const run = await discover(
      provider,
      `templates:
        - config:
            - paths: ['${root}/\${data.container.labels.dir}/*.log']
              tags: '\${data.container.labels.list:none}'
              fields: {note: '\${data.container.labels.note:none}', list: '\${ABSENT:\${data.container.labels.list:}}'}`,
    );
    await until(() => run.events.length === 1 && run.complaints().length === bad.length);
    expect(run.events).toMatchObject([
      { message: "fine", tags: ["[a, b]"], fields: { note: "${HOME}", list: "[a, b]" } },
    ]);
    expect(run.complaints().every((text) => /^container bad\d: .*not a plain name/.test(text))).toBe(true);
    expect(run.inputs()).toBe(1);
  });

  test("without an engine it says so once, and finds it later", async () => {
    const socket = join(tempDirectory(), "docker.sock");
    const { beat, modules } = metricbeat();
    const template = `templates: [{config: [{module: redis, hosts: '\${data.host}:\${data.port}'}]}]`;
    const run = await discover({ type: "docker", host: `unix://${socket}` }, template, beat);
    await until(() => run.complaints().length > 0);
    const engine = await startDocker({ socket });
    engine.run({ name: "portless" });
    engine.run({ name: "cache", ip: "127.0.0.9", ports: [6379] });
    await until(() => modules().length === 1);
    expect([modules(), run.complaints()]).toEqual([
      [{ hosts: ["127.0.0.9:6379"] }],
      [expect.stringMatching(/cannot reach/)],
    ]);
    engine.stop("cache");
    await until(() => modules().length === 0);
  });
});

describe("kubernetes", () => {
  test("each run of each kind of container is read with its own metadata, and a new label restarts nothing", async () => {
    const { api, logs, provider } = await cluster();
    const sketch = { name: "dns", namespace: "kube-system", labels: { tier: "a" } };
    const apply = (labels: object, id?: string, previousId?: string) => {
      const whole = pod({ ...sketch, containers: [{ name: "app", id, previousId, ports: [53, 9153] }] });
      const init = pod({ name: "dns", containers: [{ name: "setup", state: "terminated" }] });
      const debug = pod({ name: "dns", containers: [{ name: "debug" }] });
      Object.assign(whole.spec, { initContainers: init.spec.containers, ephemeralContainers: debug.spec.containers });
      whole.status.initContainerStatuses = init.status.containerStatuses;
      whole.status.ephemeralContainerStatuses = debug.status.containerStatuses;
      api.apply("pods", { ...whole, metadata: { ...whole.metadata, labels } });
    };
    for (const name of ["setup", "app", "debug"]) logs.write("dns", criLine(name), name);
    logs.write("web", criLine("unwanted"));
    api.apply("namespaces", { metadata: { name: "kube-system" } });
    api.addPod({ name: "web" });
    apply({ tier: "a" });
    const run = await discover(
      provider,
      `templates: [{condition.equals: {kubernetes.namespace: kube-system}, config: [{type: container, paths: ['${logs.glob}']}]}]`,
    );
    await until(() => run.events.length === 3 && run.inputs() === 2);
    for (const { message, kubernetes, container } of run.events) {
      expect(kubernetes).toMatchObject({ pod: { name: "dns" }, labels: { tier: "a" }, container: { name: message } });
      expect(container).toMatchObject({ id: containerId(`dns/${message}`), runtime: "containerd" });
    }

    apply({ tier: "b" });
    let written = 0;
    await until(() => {
      if (run.events.length === 3 + written && run.events.at(-1).kubernetes.labels.tier === "a")
        logs.write("dns", criLine(`more ${written++}`));
      return run.events.length === 3 + written && run.events.at(-1).kubernetes.labels.tier === "b";
    });
    expect(run.counters().inputs_started).toBe(3);

    // The run in between was over before any status showed it.
    const [crashed, next] = [containerId("crashed"), containerId("next")];
    logs.write("dns", criLine("crashed"), "app", crashed);
    logs.write("dns", criLine("next"), "app", next);
    apply({ tier: "b" }, next, crashed);
    await until(() => run.events.length === 5 + written);
    api.delete("pods", "dns", "kube-system");
    await until(() => run.inputs() === 0);
    const ids = Object.fromEntries(run.events.slice(-2).map(({ message, container }) => [message, container.id]));
    expect([ids, run.events.length, run.complaints()]).toEqual([{ crashed, next }, 5 + written, []]);
  });

  test("an input that a pod and its containers share is replaced without reading anything twice", async () => {
    const { api, logs, provider } = await cluster();
    const file = writeFile(logs.root, "web/app.log", "one\n");
    const containers = [{ name: "a" }, { name: "b" }];
    api.addPod({ name: "web", labels: { v: "1" }, containers });
    const paths = `'${logs.root}/\${data.kubernetes.pod.name}/*.log'`;
    const run = await discover(
      provider,
      `templates: [config: {paths: ${paths}, tags: '\${data.kubernetes.labels.v}'}]`,
    );
    await until(() => run.events.length === 1);
    api.addPod({ name: "web", labels: { v: "2" }, containers });
    await until(() => run.counters().inputs_stopped === 1);
    appendFileSync(file, "two\n");
    await until(() => run.messages().includes("two"));
    expect(run.events.map(({ message, tags }) => `${message} ${tags}`)).toEqual(["one 1", "two 2"]);
    expect(run.events[0].kubernetes.container).toBeUndefined();
  });

  test("a pod that is deleted at once is not missed, even while the watches start, and --once ends", async () => {
    const { api, logs, hinted } = await cluster();
    logs.write("web", criLine("web"));
    api.addPod({ name: "web" });
    const answerNodes = api.hold("nodes");
    const run = await discover(hinted);
    await until(() => api.openWatches("pods") === 1);
    logs.write("early", criLine("early"));
    api.addPod({ name: "early" });
    api.delete("pods", "early");
    await delay(50);
    answerNodes();
    await until(() => run.events.length === 2);
    expect(run.messages().sort()).toEqual(["early", "web"]);
    logs.write("brief", criLine("brief"));
    api.apply("pods", pod({ name: "brief", namespace: "unlisted" }));
    api.delete("pods", "brief", "unlisted");
    await until(() => run.counters().inputs_stopped === 2);
    expect(run.events.slice(2)).toMatchObject([{ message: "brief", kubernetes: { namespace: "unlisted" } }]);

    const once = await discover(hinted, "{}", { once: true });
    await once.host.finished();
    expect(once.messages()).toEqual(["web"]);
  });

  test("a log that appears after its pod is found by the shared watch, also in a directory made anew", async () => {
    const { api, logs, provider } = await cluster();
    for (const name of ["a", "b", "c"]) api.addPod({ name });
    const paths = [`${logs.links}/*\${data.kubernetes.container.id}*`];
    const run = await discover({
      ...provider,
      templates: [{ config: { type: "container", paths, scan_frequency: "1h" } }],
    });
    await until(() => run.inputs() === 3);
    for (const [index, name] of ["a", "b", "c"].entries()) {
      if (name === "c") {
        renameSync(logs.links, `${logs.links}.old`);
        mkdirSync(logs.links);
      }
      logs.write(name, criLine(name));
      await until(() => run.events.length > index);
    }
    expect(run.events.map(({ message, kubernetes }) => message + kubernetes.pod.name)).toEqual(["aa", "bb", "cc"]);
  });

  test("nodes and services are targets too", async () => {
    const { api, provider } = await cluster();
    const spec = { clusterIP: "127.0.0.7", ports: [{ name: "db", port: 7000 }] };
    api.apply("services", { metadata: { name: "db", namespace: "default" }, spec });
    const { beat, modules } = metricbeat();
    const template = (port: string) => `templates: [config: {module: redis, hosts: '\${data.host}:${port}'}]`;
    const services = await discover({ ...provider, resource: "service" }, template("${data.ports.db}"), beat);
    const nodes = await discover({ ...provider, resource: "node" }, template("1"), beat);
    await until(() => services.events.length + nodes.events.length === 2);
    expect([...services.events, ...nodes.events]).toMatchObject([
      { service: { address: "127.0.0.7:7000" }, kubernetes: { service: { name: "db" } } },
      { service: { address: "node-1:1" }, kubernetes: { node: { name: "node-1" } } },
    ]);
    api.delete("services", "db");
    await until(() => modules().length === 1);
  });
});

describe("behind a full queue, a log that is removed loses nothing", () => {
  const numbered = (name: string) => Array.from({ length: 2000 }, (_, index) => `${name} ${index}`);
  const holds = (run: { host: Host }, files: number) =>
    until(() => {
      const inputs = Object.values(run.host.stats().receivers.filebeatreceiver?.inputs ?? {});
      return inputs.reduce((sum, { open_files }) => sum + Number(open_files ?? 0), 0) === files;
    });

  test("of a container that came meanwhile, or started again", async () => {
    const { engine, fileOf, write, provider, all } = await docker();
    const { output, options, open } = outage();
    write("job", dockerLine("first"));
    engine.run({ name: "job" });
    const run = await discover(provider, all, options);
    await until(() => output.requests.length > 0);
    engine.stop("job");
    await holds(run, 0);
    appendFileSync(fileOf("job"), numbered("job").map(dockerLine).join(""));
    engine.start("job");
    await holds(run, 1);
    write("late", numbered("late").map(dockerLine).join(""));
    engine.run({ name: "late" });
    await holds(run, 2);
    for (const name of ["job", "late"]) {
      rmSync(join(fileOf(name), ".."), { recursive: true });
      engine.remove(name);
    }
    await delay(300);
    open();
    await until(() => run.inputs() === 0 && run.counters().inputs_stopped === run.counters().inputs_started);
    expect(output.received.toSorted()).toEqual(["first", ...numbered("job"), ...numbered("late")].sort());
  });

  test("of a pod whose inputs are being replaced", async () => {
    const { api, logs, hinted } = await cluster();
    const { output, options, open } = outage();
    const sets = (tags: string) =>
      logHints({ "1.stream": "stdout", "2.stream": "stderr", "1.tags": tags, "2.tags": tags });
    logs.write("web", criLine("first"));
    api.addPod({ name: "web", annotations: sets("old") });
    const run = await discover(hinted, "{}", options);
    await until(() => output.requests.length > 0);
    api.addPod({ name: "web", annotations: sets("new") });
    await until(() => run.counters().inputs_started === 4);
    logs.write(
      "web",
      numbered("web")
        .map((line, index) => criLine(line, index % 2 ? "stdout" : "stderr"))
        .join(""),
    );
    logs.remove("web");
    api.delete("pods", "web");
    await delay(50);
    open();
    await until(() => run.counters().inputs_stopped === 4);
    expect(output.received.toSorted()).toEqual(["first", ...numbered("web")].sort());
  });
});

describe("log hints", () => {
  const trace = criLine("Error") + criLine("  at here") + criLine("noise") + criLine("end");
  const multiline = { "multiline.pattern": "^ ", "multiline.negate": "false", "multiline.match": "after" };
  const access = '10.0.0.1 - - [02/Jan/2026:03:04:05 +0000] "GET / HTTP/1.1" 200 5 "-" "curl"';

  test.each(["container", "filestream"])("change the default config of type %s", async (type) => {
    const { api, logs, provider } = await cluster();
    const filestream = {
      id: "c-${data.container.id}",
      parsers: [{ container: null }],
      "prospector.scanner.symlinks": true,
    };
    const base = { type, paths: [logs.glob], tags: ["base"], ...(type === "filestream" && filestream) };
    const add = (name: string, text: string, annotations: Record<string, string>, namespace?: string) => {
      logs.write(name, text);
      api.addPod({ name, annotations, namespace });
    };
    api.apply("namespaces", { metadata: { name: "quiet", annotations: logHints({ enabled: "false" }) } });
    add("off", criLine("off"), {}, "quiet");
    add("on", criLine("on"), logHints({ enabled: "true", pipeline: "mine" }), "quiet");
    add("trace", trace, {
      ...logHints({ ...multiline, exclude_lines: "." }),
      "co.elastic.logs.app/exclude_lines": "^no,^x",
    });
    add("json", criLine('{"a":1}'), logHints({ "json.keys_under_root": "true", "json.add_error_key": "true" }));
    add(
      "sets",
      criLine("x") + criLine("y"),
      logHints({ "1.include_lines": "x", "2.include_lines": "y", "2.tags": "2" }),
    );
    add("raw", criLine("r") + criLine("s"), logHints({ raw: '[{"include_lines":["r"]}]', include_lines: "s" }));
    const steps = { "processors.10.rename": '{"fields":[{"from":"dissect.k","to":"k"}]}' };
    add("steps", criLine("k=v"), logHints({ ...steps, "processors.2.dissect.tokenizer": "%{k}=%{v}" }));
    const nginx = logHints({ module: "nginx", "fileset.stdout": "access", "fileset.stderr": "error" });
    add("nginx", criLine(access) + criLine("2026/01/02 03:04:05 [error] 1#1: oops", "stderr"), nginx);
    const run = await discover({ ...provider, hints: { enabled: true, default_config: base } }, "{}", { once: true });
    await run.host.finished();
    const of = (name: string) => run.events.filter(({ kubernetes }) => kubernetes.pod.name === name);
    expect(run.complaints()).toEqual([]);
    expect(of("off")).toEqual([]);
    expect(of("on")).toMatchObject([{ "@metadata": { pipeline: "mine" }, input: { type } }]);
    expect(of("trace").map(({ message }) => message)).toEqual(["Error\n  at here", "end"]);
    expect(of("json")).toMatchObject([{ a: 1 }]);
    expect(
      of("sets")
        .map(({ message, tags }) => `${message} ${tags}`)
        .sort(),
    ).toEqual(["x base", "y 2,base"]);
    expect(of("raw")).toMatchObject([{ message: "r" }]);
    expect(of("steps")).toMatchObject([{ k: "k", dissect: { v: "v" } }]);
    expect(
      of("nginx")
        .map(({ event, stream }) => `${event.dataset} ${stream}`)
        .sort(),
    ).toEqual(["nginx.access stdout", "nginx.error stderr"]);
  });

  test("a container cannot choose its index through what its hints decode or move", async () => {
    const { api, logs, hinted } = await cluster();
    const line = '{"@metadata":{"raw_index":"other","_id":"1"},"data":{"raw_index":"other"}}';
    const decode = (overwrite_keys: boolean) => JSON.stringify({ fields: ["message"], target: "", overwrite_keys });
    const cases: Record<string, string>[] = [
      { "json.keys_under_root": "true", "json.overwrite_keys": "true" },
      { "processors.decode_json_fields": decode(true) },
      {
        "processors.1.decode_json_fields": decode(false),
        "processors.2.move_fields": '{"fields":["data"],"to":"@meta"}',
      },
    ];
    for (const [index, hints] of cases.entries()) {
      logs.write(`p${index}`, criLine(line));
      api.addPod({ name: `p${index}`, annotations: logHints(hints) });
    }
    const run = await discover({ ...hinted, "hints.default_config.index": "mine" }, "{}", { once: true });
    await run.host.finished();
    expect(run.events.map((event) => event["@metadata"])).toEqual(cases.map(() => ({ raw_index: "mine" })));
    expect(run.complaints()).toEqual([]);
  });

  test("a container can drop its metadata, but cannot pass for another", async () => {
    const { api, logs, hinted } = await cluster();
    const forged = {
      kubernetes: { namespace: "forged", deployment: { name: "forged" } },
      "kubernetes.pod.name": "forged",
      container: { name: "forged", "image.name": "forged", weight: 3 },
    };
    const cases: Record<string, string>[] = [
      { "json.keys_under_root": "true" },
      { "processors.decode_json_fields": '{"fields":["message"],"target":"","overwrite_keys":true}' },
      { "processors.add_fields": JSON.stringify({ target: "", fields: forged }) },
      { raw: JSON.stringify({ fields_under_root: true, fields: forged }) },
    ];
    for (const [index, hints] of [...cases, { "processors.drop_fields.fields": "kubernetes.node" }].entries()) {
      logs.write(`p${index}`, criLine(JSON.stringify(forged)));
      api.addPod({ name: `p${index}`, annotations: logHints(hints) });
    }
    const own = { fields_under_root: true, fields: { orchestrator: { type: "own" } } };
    const run = await discover({ ...hinted, "hints.default_config": { paths: logs.glob, ...own } }, "{}", {
      once: true,
    });
    await run.host.finished();
    const events = run.events.toSorted((a, b) => a.kubernetes.pod.name.localeCompare(b.kubernetes.pod.name));
    expect(JSON.stringify(events.map((event) => ({ ...event, message: "" })))).not.toContain("forged");
    expect(events.slice(0, 4)).toMatchObject(
      cases.map(() => ({ kubernetes: { namespace: "default" }, container: { weight: 3 } })),
    );
    expect([events[4].kubernetes.node, events[4].orchestrator.type]).toEqual([undefined, "own"]);
  });

  test("templates come first, and a disabled default config reads only those that ask", async () => {
    const { api, logs, hinted } = await cluster();
    const asks = logHints({ enabled: "true" });
    for (const [name, annotations] of Object.entries({ plain: {}, asks, known: asks })) {
      logs.write(name, criLine(name));
      api.addPod({ name, annotations });
    }
    const run = await discover(
      { ...hinted, "hints.default_config.enabled": false },
      `templates: [{condition.equals.kubernetes.pod.name: known, config: {type: container, paths: '${logs.glob}', tags: t}}]`,
      { once: true },
    );
    await run.host.finished();
    expect(run.events.map(({ message, tags = "" }) => `${message}${tags}`).sort()).toEqual(["asks", "knownt"]);
  });

  test("a bad or forbidden hint is reported with its pod and key, and the log is still read", async () => {
    const { api, logs, hinted } = await cluster();
    vi.stubEnv("PRIVATE_VALUE", "private-text");
    const file = writeFile(logs.root, "private.log", "private-text\n");
    api.addSecret("default", "db", { password: "private-text" });
    const field = "processors.add_fields.fields.x";
    const copies = Array.from({ length: 30 }, (_, index) => ({ from: "a", to: `a.b${index}` }));
    const cases: [key: string, value: string, complaint: RegExp][] = [
      [field, "${PRIVATE_VALUE}", /only \$\{data/],
      [field, "${env:PRIVATE_VALUE}", /only \$\{data/],
      [field, `\${file:${file}}`, /only \$\{data/],
      [field, "${data.absent:${path.data}}", /only \$\{data/],
      [field, "${data.absent}", /is not set/],
      [field, "${kubernetes.default.db.password}", /only as its username or password/],
      ["password", "${kubernetes.default.db.password}", /cannot set this/],
      ["paths", file, /cannot set this/],
      ["id", "other", /cannot set this/],
      ["index", "other", /cannot set this/],
      ["access.var.paths", file, /cannot set this/],
      ["raw", JSON.stringify([{ paths: [file] }]), /cannot set this/],
      ["raw", JSON.stringify([{ type: "tcp" }]), /cannot choose the type/],
      [
        "raw",
        JSON.stringify({ processors: [{ "if.has_fields": "a", "then.0.script.file": file }] }),
        /cannot use this/,
      ],
      ["raw", "[{", /not valid JSON/],
      ["raw", `${"[".repeat(5000)}${"]".repeat(5000)}`, /nested more than/],
      ["processors.script.source", "function process() {}", /cannot use this processor/],
      ["processors.1.cache.backend.file.id", "x", /cannot use this processor/],
      ["processors.add_fields", '{"target":"\\u0040metadata","fields":{"raw_index":"x"}}', /cannot set @metadata/],
      ["processors.copy_fields", JSON.stringify({ fields: copies }), /may copy 6 fields/],
      ["multiline.pattern", "(", /multiline/],
      ["exclude_lines", "[a-z]{600},[a-z]{600}", /1000 parts at most/],
      ["multiline.pattern", "(a[)]b)(?i)\\Q\\E{1,300}", /1000 parts at most/],
      ["processors.drop_fields", '{"fields":["/(ab){999}/"]}', /1000 parts at most/],
      ["raw", '{"processors":[{"drop_event.when.regexp":{"a":"(ab){999}"}}]}', /1000 parts at most/],
      ["module", "nope", /unknown module/],
      ["enabled", "perhaps", /"true" or "false"/],
      ["exclude_lines", "x".repeat(40_000), /characters in all/],
    ];
    for (const [index, [key, value]] of cases.entries()) {
      logs.write(`p${index}`, criLine(`p${index}`));
      api.addPod({ name: `p${index}`, annotations: logHints({ [key]: value }) });
    }
    const run = await discover(hinted, "{}", { once: true });
    await run.host.finished();
    vi.unstubAllEnvs();
    for (const [index, [key, , complaint]] of cases.entries()) {
      const start = `pod default/p${index}, container app: co.elastic.logs/${key}: `;
      const said = run.complaints().filter((text) => text.startsWith(start));
      expect(said.join("\n"), `${index} ${key}: ${run.complaints().join("\n")}`).toMatch(complaint);
    }
    expect(run.messages().sort()).toEqual(cases.map((_, index) => `p${index}`).sort());
    expect(JSON.stringify([run.events, run.logs])).not.toContain("private-text");
  });
});

function metricbeat() {
  const { definition, modules } = fakeMetricbeat();
  return { beat: { beat: "metricbeat", components: [definition] }, modules };
}

describe("metrics", () => {
  test("equal configs are one module, with the metadata of the container that has the port or else the pod's", async () => {
    const { api, provider } = await cluster();
    const labels = { app: "redis" };
    api.addPod({ name: "bare", ip: "127.0.0.2", labels, containers: [{ name: "a" }, { name: "b" }] });
    api.addPod({ name: "ported", ip: "127.0.0.3", labels, containers: [{ name: "a" }, { name: "b", ports: [6379] }] });
    const { beat, modules } = metricbeat();
    const run = await discover(
      provider,
      `templates:
        - condition.contains: {kubernetes.labels.app: redis}
          config: [{module: redis, metricsets: [info], hosts: '\${data.host}:6379'}]`,
      beat,
    );
    await until(() => run.events.length === 2);
    const owners = run.events.map(({ service, kubernetes }) => `${service.address} ${kubernetes.container?.name}`);
    expect(owners.sort()).toEqual(["127.0.0.2:6379 undefined", "127.0.0.3:6379 b"]);
    api.delete("pods", "bare");
    await until(() => modules().length === 1);
    expect(run.counters().inputs_started).toBe(2);
  });

  test("a secret comes from the pod's own namespace, is waited for, and stays out of logs and events", async () => {
    const { api, provider } = await cluster();
    const annotations = metricHints({
      module: "redis",
      metricsets: "info, keyspace",
      hosts: "${data.host}:${data.ports.db}",
      password: "${kubernetes.shop.redisPass.value}",
    });
    const containers = [{ name: "app", ports: [{ containerPort: 7000, name: "db" }] }];
    api.addPod({ name: "own", namespace: "shop", annotations, containers });
    api.addPod({ name: "stranger", ip: "127.0.0.2", annotations, containers });
    const { beat, modules } = metricbeat();
    const run = await discover({ ...provider, "hints.enabled": true }, "{}", beat);
    await until(() => run.complaints().some((text) => /^pod shop\/own.*does not exist/.test(text)));
    api.addSecret("shop", "redisPass", { value: "[${hunter2}, 007]" });
    await until(() => run.events.length === 1);
    expect(modules()).toEqual([
      { hosts: ["127.0.0.1:7000"], metricsets: ["info", "keyspace"], period: "1m", password: "[${hunter2}, 007]" },
    ]);
    expect(run.complaints()).toContainEqual(
      expect.stringMatching(/^pod default\/stranger.*password.*"shop" is refused/),
    );
    expect(JSON.stringify([run.events, run.logs])).not.toContain("hunter2");
  });

  test("a hint can aim only a plain client at its own address", async () => {
    const { api, provider } = await cluster();
    const cases: [key: string, value: string, complaint: RegExp][] = [
      ["hosts", "127.0.0.2:6379", /only its own address/],
      ["hosts", "${data.host}:1@127.0.0.2:6379", /only its own address/],
      ["hosts", "${data.host}:1,127.0.0.2:6379", /only its own address/],
      ["hosts", "unix:///nowhere/redis.sock", /only its own address/],
      ["hosts.a", "127.0.0.1", /expected text/],
      ["raw", '[{"module":"redis","hosts":["127.0.0.2:1"]}]', /only its own address/],
      ["module", "system", /can start only: redis/],
      ["ssl.key", "/nowhere/key", /below ssl/],
      ["password", "${kubernetes.default.${kubernetes.default.db.password}.x}", /part of a variable's name/],
      ["period", "1ms", /at least 1s/],
    ];
    api.addSecret("default", "db", { password: "private-text" });
    for (const [index, [key, value]] of cases.entries()) {
      const annotations = metricHints({ module: "redis", [key]: value });
      api.addPod({ name: `p${index}`, annotations, containers: [{ name: "app", ports: [1] }] });
    }
    const run = await discover({ ...provider, "hints.enabled": true }, "{}", { ...metricbeat().beat, once: true });
    await run.host.finished();
    for (const [index, [key, , complaint]] of cases.entries()) {
      const said = run
        .complaints()
        .filter((text) => text.startsWith(`pod default/p${index}, container app: co.elastic`));
      expect(said.join("\n"), `${index} ${key}`).toMatch(complaint);
    }
    expect(run.counters().inputs_started).toBeUndefined();
    expect(JSON.stringify(run.logs)).not.toContain("private-text");
  });
});

test("an unchanged reload leaves discovered inputs alone, and both forms of variable work in a Collector file", async () => {
  const { engine, root, write, provider } = await docker();
  write("job", dockerLine("one"));
  engine.run({ name: "job" });
  const config = { type: "container", paths: `${root}/$\${data.container.id}/*.log`, tags: "${data.container.name}" };
  const run = await discover({ ...provider, templates: [{ config }] });
  await until(() => run.events.length === 1);
  expect(await run.host.reload(run.config)).toMatchObject({
    restarted: [],
    kept: expect.arrayContaining(["filebeatreceiver"]),
  });
  expect([run.events[0].tags, run.counters().inputs_started, engine.requests.length]).toEqual([["job"], 1, 2]);
});

test("templates are checked at load, with file and line", async () => {
  const file = writeFile(
    tempDirectory(),
    "filebeat.yml",
    `filebeat.autodiscover.providers:
  - type: dokcer
  - type: kubernetes
    unique: true
    templates:
      - config:
          - type: contaner
          - type: container
            pahts: \${data.a}
            paths: /logs/\${data.container.id}
            close_inactive: \${data.kubernetes.labels.inactive}
            ignore_older: soon
          - type: \${data.kubernetes.labels.type}
          - paths: \${file:/keys/\${data.container.id}}
          - {id: same, paths: "/logs/\${data.container.id}"}
  - type: jolokia
    interfaces.0.name: none
    templates: [config: {paths: "/\${kubernetes.a.b.c}"}]
output.console: {}
`,
  );
  const error = await createHost(await loadConfig(file)).catch((thrown) => thrown);
  const found = error.problems.map(({ line, message }: { line: number; message: string }) => `${line} ${message}`);
  expect(found).toEqual(
    [
      /^2 unknown provider.*docker/,
      /^4 needs leader election/,
      /^7 unknown receiver.*container/,
      /^9 unknown setting.*paths/,
      /^12 /,
      /^13 .*cannot choose a type/,
      /^14 .*cannot be part of a variable's or a file's name/,
      /^15 is the same for every target/,
      /^18 only the kubernetes provider has secrets/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test("a Jolokia answer becomes fields, and any other datagram nothing", () => {
  const answer = { type: "response", agent_id: "a", url: "http://127.0.0.1:8778/jolokia/", server_product: "kafka" };
  const parse = (value: unknown) => agentOf(Buffer.from(JSON.stringify(value)));
  expect(parse(answer)?.fields).toEqual({
    jolokia: { agent: { id: "a" }, url: answer.url, server: { product: "kafka" } },
  });
  for (const change of [{ type: "query" }, { agent_id: 1 }, { url: "file:///a" }, { url: "http://" }])
    expect(parse({ ...answer, ...change })).toBeUndefined();
  const datagrams = fc.oneof(
    fc.uint8Array(),
    fc.json().map((text) => Buffer.from(text)),
  );
  fc.assert(
    fc.property(datagrams, (bytes) => agentOf(Buffer.from(bytes)) === undefined),
    { seed: 1 },
  );
  const at = (address: string) => [{ address, family: "IPv4" }] as never;
  const interfaces = { lo: at("1"), br0: at("2"), br1: at("3") };
  expect(["br*", "br", "any"].map((name) => addressesOf(name, interfaces).join())).toEqual(["2,3", "", "1,2,3"]);
});

test("the index of a crowded directory finds every name that a pattern matches", () => {
  const part = fc.constantFrom("*", "?", "a", "-", "0123456789ab", ".log", "[a-]");
  const filled = (text: string, fill: string) => text.replaceAll("*", fill).replace(/\?|\[a-\]/g, "a");
  const property = fc.property(
    fc.array(part, { minLength: 1 }),
    fc.constantFrom("z", "0123456789ab"),
    (parts, fill) => {
      const pattern = parts.join("");
      const [name, literal] = [filled(pattern, fill), literalOf(pattern)];
      expect(new Globs([`/logs/${pattern}`], { depth: 0, braces: false }).matches(`/logs/${name}`)).toBe(true);
      if (literal !== undefined) expect(partsOf(name, literal)).toContain(literal.text);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});
