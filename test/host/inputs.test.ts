import { appendFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { defineProcessor, defineReceiver } from "../../src/index.js";
import { DELIVERED, DOWN, QUICK, scriptedExporter } from "../support/components.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, startHost } from "../support/host.js";
import { delay, until } from "../support/wait.js";

const RECEIVER = "filebeatreceiver";

/** An input and a processor that note each step of their lives. */
function witnesses() {
  const steps: string[] = [];
  const failures = { start: 0, run: 0 };
  const gate = { paths: Promise.resolve() };
  const input = defineReceiver({
    type: "witness",
    schema: z.strictObject({ name: z.string() }),
    create: ({ name }, { publish, signal }) => ({
      start() {
        if (failures.start-- > 0) throw new Error("the port is taken");
        steps.push(`start ${name}`);
      },
      async run() {
        await publish([{ message: name }]);
        if (failures.run-- > 0) throw new Error("the cable is cut");
        if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
      },
      close: () => void steps.push(`close ${name}`),
    }),
  });
  const processor = defineProcessor({
    type: "witness",
    schema: z.strictObject({}),
    create: () => ({
      setPaths() {
        steps.push("setPaths");
        return gate.paths;
      },
      process: (event) => event,
      close: () => void steps.push("close processor"),
    }),
  });
  return { steps, failures, gate, components: [input, processor] };
}

async function reloading(files: Record<string, string> = {}) {
  const directory = tempDirectory();
  const write = (name: string, text: string) => {
    renameSync(writeFile(directory, "staged", text), join(directory, name));
  };
  for (const [name, text] of Object.entries(files)) write(name, text);
  const output = scriptedExporter();
  const { components, ...seen } = witnesses();
  const config = {
    "filebeat.config.inputs": { path: join(directory, "*.yml"), reload: { enabled: true, period: "20ms" } },
    "queue.mem.flush.timeout": "1ms",
    "output.scripted": QUICK,
  };
  const started = await startHost(config, { components: [output.definition, ...components] });
  const counters = () => started.host.stats().receivers[RECEIVER]?.counters ?? {};
  return { ...started, ...seen, directory, write, output, counters };
}

describe("external files with reload.enabled", () => {
  test("start, change and stop inputs, each with its own processors, and leave the others alone", async () => {
    const kept = "- {type: witness, name: kept}\n";
    const { write, steps, directory, output, host } = await reloading({ "a.yml": kept });
    write("a.yml", `# a comment\n- {type: witness, id: x, name: one, processors: [witness: {}]}\n${kept}`);
    await until(() => output.received.includes("one"));
    write("a.yml", `${kept}- {type: witness, id: x, name: two}`);
    await until(() => output.received.includes("two"));
    rmSync(join(directory, "a.yml"));
    await until(() => steps.length === 8);
    expect(steps.slice(0, 6)).toEqual([
      ...["start kept", "setPaths", "start one", "close one", "close processor", "start two"],
    ]);
    expect(steps.slice(6).sort()).toEqual(["close kept", "close two"]);
    expect(await host.shutdown()).toMatchObject({ delivered: 3, failed: [] });
    expect(steps).toHaveLength(8);
  });

  test("a file with an error changes nothing, and names its line", async () => {
    const { write, steps, logs, counters } = await reloading({ "a.yml": "- {type: witness, name: one}" });
    write("a.yml", "- {type: witness, name: two}\n- {type: witnes}");
    await until(() => counters().config_files_refused === 1);
    write("a.yml", "- {type: [");
    await until(() => counters().config_files_refused === 2);
    expect(steps).toEqual(["start one"]);
    expect(logs.map(({ message }) => message)).toContainEqual(expect.stringMatching(/a\.yml:2: error: .*"witness"/));
  });

  test("an input that two files have runs once, until both are gone", async () => {
    const same = "- {type: witness, name: one}";
    const { write, steps, directory } = await reloading({ "a.yml": same, "b.yml": same });
    rmSync(join(directory, "a.yml"));
    write("c.yml", "- {type: witness, name: mark}");
    await until(() => steps.includes("start mark"));
    expect(steps).toEqual(["start one", "start mark"]);
    rmSync(join(directory, "b.yml"));
    await until(() => steps.includes("close one"));
  });

  test("an input whose id is taken waits for the other to go", async () => {
    const { write, steps, logs, directory } = await reloading({ "a.yml": "- {type: witness, id: x, name: one}" });
    write("b.yml", "- {type: witness, id: x, name: two}");
    await until(() => logs.some(({ message }) => message.includes("another input has this id")));
    rmSync(join(directory, "a.yml"));
    await until(() => steps.includes("start two"));
    expect(steps).toEqual(["start one", "close one", "start two"]);
  });

  test("a file input that changes during an outage loses and repeats no line", async () => {
    const { write, directory, output, host, logs } = await reloading();
    const lines = numberedLines(400);
    const file = writeFile(directory, "app.log", asText(lines.slice(0, 200)));
    const input = (tag: string) => `- {type: filestream, id: app, paths: ["${file}"], tags: [${tag}]}`;
    output.answer = () => DOWN;
    write("a.yml", input("old"));
    await until(() => host.stats().published === 200);
    write("a.yml", input("new"));
    await until(() => logs.filter(({ message }) => message === "read a changed file").length === 2);
    appendFileSync(file, asText(lines.slice(200)));
    output.answer = () => DELIVERED;
    await until(() => output.received.length >= 400);
    await host.shutdown();
    expect(output.received).toEqual(lines);
  });

  test("an input without an id repeats no line when its file is renamed, or goes and comes back in an outage", async () => {
    const logs = tempDirectory();
    const lines = numberedLines(20);
    const file = writeFile(logs, "app.log", asText(lines.slice(0, 10)));
    const input = `- {type: log, paths: ["${file}"]}\n`;
    const { write, directory, output, host, steps, counters } = await reloading({ "a.yml": input });
    await until(() => output.received.length === 10);
    output.answer = () => DOWN;
    appendFileSync(file, asText(lines.slice(10)));
    await until(() => host.stats().published === 20);
    renameSync(join(directory, "a.yml"), join(directory, "b.yml"));
    write("b.yml", `${input}- {type: witness, name: mark}`);
    await until(() => steps.includes("start mark"));
    expect(counters().inputs_started).toBe(1);
    write("b.yml", "- {type: witness, name: mark}\n- {type: witness, name: waits}");
    await until(() => counters().inputs_started === 2);
    write("c.yml", input);
    await until(() => counters().inputs_started === 3);
    output.answer = () => DELIVERED;
    appendFileSync(file, "end\n");
    await until(() => output.received.includes("end"));
    await host.shutdown();
    expect(output.received.filter((line) => !/mark|waits/.test(line))).toEqual([...lines, "end"]);
  });

  test("a receiver that is started again has the last good inputs, and not the first", async () => {
    const { write, steps, host, counters } = await reloading({ "a.yml": "- {type: witness, name: one}" });
    write("a.yml", "- {type: witness, name: two}");
    await until(() => steps.includes("start two"));
    write("a.yml", "- {type: [");
    await until(() => counters().config_files_refused === 1);
    await host.restart(RECEIVER);
    await until(() => steps.length >= 5);
    expect(steps).toEqual(["start one", "close one", "start two", "close two", "start two"]);
  });

  test("an input that is opening at a stop is not run", async () => {
    const { write, steps, host, gate } = await reloading();
    let open = () => {};
    gate.paths = new Promise((resolve) => {
      open = resolve;
    });
    write("a.yml", "- {type: witness, name: one, processors: [witness: {}]}");
    await until(() => steps.includes("setPaths"));
    const stopped = host.shutdown();
    await delay(10);
    open();
    expect(await stopped).toMatchObject({ published: 0, failed: [] });
  });

  test("a stop closes an input that is still waiting for its acknowledgements, once", async () => {
    const { directory, output, host, steps, logs, write } = await reloading();
    output.answer = () => ({ ...DOWN, unhealthy: true });
    write("a.yml", "- {type: witness, name: one, processors: [witness: {}]}");
    await until(() => output.requests.length > 0);
    rmSync(join(directory, "a.yml"));
    await until(() => logs.some(({ message }) => message.startsWith("the file is gone")));
    expect(await host.shutdown()).toMatchObject({ unconfirmed: 1, failed: [] });
    expect(steps.sort()).toEqual(["close one", "close processor", "setPaths", "start one"]);
  });

  test("an input that cannot start is reported and tried again", async () => {
    const { write, failures, host, output } = await reloading();
    failures.start = 1;
    write("a.yml", "- {type: witness, id: x, name: one}");
    await until(() => host.stats().failed.length > 0);
    expect(host.stats().receivers[RECEIVER]?.error).toContain("the port is taken");
    await until(() => output.received.includes("one"));
    expect(host.stats().failed).toEqual([]);
  });
});

describe("an input that fails", () => {
  async function failing(once: boolean) {
    const { components, failures, steps } = witnesses();
    const output = scriptedExporter();
    failures.run = 1;
    const config = { "filebeat.inputs": [{ type: "witness", id: "x", name: "one" }], "output.scripted": {} };
    return { ...(await startHost(config, { components: [output.definition, ...components], once })), steps };
  }

  test("is closed and started again", async () => {
    const { host, steps } = await failing(false);
    await until(() => host.stats().failed.includes(`${RECEIVER}/x`));
    await until(() => host.stats().failed.length === 0);
    expect(steps).toEqual(["start one", "close one", "start one"]);
  });

  test("stays failed under --once", async () => {
    const { host, steps } = await failing(true);
    await host.finished();
    expect((await host.shutdown()).failed).toEqual([`${RECEIVER}/x`]);
    expect(steps).toEqual(["start one", "close one"]);
  });
});

test("another Beat's config becomes its receiver, with its own inputs and agent.type", async () => {
  const module = defineReceiver({
    type: "pulse",
    schema: z.strictObject({}),
    create: (_, { publish }) => ({ run: () => publish([{ rate: 60 }]) }),
  });
  const beat = defineReceiver({
    type: "heartbeatreceiver",
    beat: "heartbeat",
    inputsAt: "heartbeat.modules",
    inputTypes: { key: "module", loaders: { pulse: async () => module } },
    schema: z.strictObject({}),
    create: (_, { inputs }) => ({ run: async () => void (await Promise.all(inputs.map((input) => input.run()))) }),
  });
  const capture = captureExporter();
  const config = { "heartbeat.modules": [{ module: "pulse" }], "output.capture": {} };
  const { host } = await startHost(config, { components: [beat, capture.definition], once: true });
  await host.finished();
  expect(capture.events).toMatchObject([{ rate: 60, agent: { type: "heartbeat" } }]);
  expect(capture.events[0].input).toBeUndefined();
});
