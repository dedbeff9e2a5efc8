import { appendFileSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, symlinkSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { progressOf, summaryOf } from "../../src/cli/progress.js";
import { StatusLine } from "../../src/cli/status-line.js";
import { emptyStats, sumOfCounts } from "../../src/host/stats.js";
import { startCommand } from "../support/command.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { onePipeline } from "../support/host.js";
import { startServer } from "../support/http.js";
import { startOtlpSink } from "../support/otlp.js";
import { delay, until } from "../support/wait.js";

const onLinux = test.skipIf(!existsSync("/proc/self/fd"));
/** Writes the heap in use after a collection to stdout, on SIGUSR2. */
const HEAP_PROBE = `process.on("SIGUSR2", () => { gc(); gc(); console.log(process.memoryUsage().heapUsed); });`;

onLinux("F21 reloads lose nothing, spare what has not changed, and leak nothing", async () => {
  const [cwd, sink, unused] = [tempDirectory(), await startOtlpSink(), await startServer(() => undefined)];
  await unused.close();
  const [file, logs] = [writeFile(cwd, "app.log", ""), join(cwd, "own.log")];
  const write = (files: object, http: object = {}) => {
    const config = {
      receivers: {
        filestream: { paths: [file], ...files },
        http_endpoint: { listen_address: "127.0.0.1", listen_port: unused.port, prefix: ".", ...http },
      },
      exporters: { otlphttp: { endpoint: sink.url } },
      http: { enabled: true, host: `unix://${join(cwd, "admin.sock")}` },
      service: {
        telemetry: { logs: { output_paths: ["stderr", logs] } },
        pipelines: {
          "logs/files": { receivers: ["filestream"], exporters: ["otlphttp"] },
          "logs/http": { receivers: ["http_endpoint"], exporters: ["otlphttp"] },
        },
      },
    };
    writeFile(cwd, "bulkhead.yml", JSON.stringify(config));
  };
  write({});
  const env = {
    NODE_OPTIONS: `--require ${writeFile(cwd, "probe.cjs", `require("v8").setFlagsFromString("--expose-gc"); globalThis.gc = require("vm").runInNewContext("gc"); ${HEAP_PROBE}`)}`,
  };
  const command = startCommand(["--set", "receivers.filestream.fields.from=flag"], { cwd, env });
  await until(() => command.stderr.includes("has started"));

  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const sockets = new Set<unknown>();
  const call = (options: object, body?: string) =>
    new Promise<{ status?: number; text: string }>((resolve) => {
      const sent = request({ headers: { "content-type": "application/json" }, ...options }, async (response) => {
        resolve({ status: response.statusCode, text: (await response.toArray().catch(() => [])).join("") });
      });
      if (body !== undefined) sent.on("socket", (socket) => sockets.add(socket));
      sent.on("error", () => resolve({ text: "" })).end(body);
    });
  const post = (message: string) =>
    call({ agent, host: "127.0.0.1", port: unused.port, method: "POST" }, JSON.stringify({ message }));
  let [flowing, sent] = [true, 0];
  const flow = (async () => {
    for (; flowing; sent++) {
      appendFileSync(file, `line ${sent}\n`);
      while ((await post(`post ${sent}`)).status !== 200 && flowing) await delay(5);
      await delay(10);
    }
  })();
  const moreFlows = () => {
    const before = sent;
    return until(() => sent > before + 2);
  };
  const reloads = async () =>
    JSON.parse((await call({ socketPath: join(cwd, "admin.sock"), path: "/status" })).text).reloads;
  let count = 0;
  const reload = async () => {
    command.child.kill("SIGHUP");
    count++;
    await until(() => reloads().then(({ succeeded, failed }) => succeeded + failed === count));
  };
  const measure = async () => {
    const before = command.events().length;
    command.child.kill("SIGUSR2");
    await until(() => command.events().length > before);
    return { heap: command.events()[before], files: readdirSync(`/proc/${command.child.pid}/fd`).length };
  };
  await moreFlows();

  write({ pathz: [] });
  await reload();
  expect(await reloads()).toMatchObject({
    failed: 1,
    error: expect.stringMatching(/bulkhead\.yml:1.*pathz.*"paths"/s),
  });
  await moreFlows();

  write({ tags: ["changed"] });
  await reload();
  await until(() => sink.records.some(({ attributes }) => attributes.tags?.[0] === "changed"));
  expect(readFileSync(logs, "utf8")).toMatch(/"restarted":"filestream","kept":1/);

  for (let round = 0; round < 10; round++) await reload();
  const before = await measure();
  for (let round = 0; round < 50; round++) await reload();
  const after = await measure();
  // A checkpoint's file and a connection or two come and go.
  expect(after.files).toBeLessThanOrEqual(before.files + 4);
  expect(after.heap).toBeLessThan(before.heap + 3_000_000);
  expect(sockets.size).toBe(1);

  write({ tags: ["changed"] }, { tags: ["changed"] });
  await reload();
  await moreFlows();
  flowing = false;
  await flow;
  await until(() => sink.bodies().includes(`line ${sent - 1}`));
  expect(await reloads()).toMatchObject({ succeeded: 62, failed: 1 });
  expect(await command.stop()).toBe(0);
  for (const kind of ["line", "post"]) {
    const expected = Array.from({ length: sent }, (_, index) => `${kind} ${index}`);
    expect(sink.bodies().filter((body) => body.startsWith(kind))).toEqual(expected);
  }
  expect(sink.records.findLast(({ body }) => body.startsWith("line"))?.attributes["fields.from"]).toBe("flag");
});

onLinux("--watch follows a swapped link and a renamed file, and outlives a half-written one", async () => {
  const cwd = tempDirectory();
  const config = (...ids: string[]) =>
    JSON.stringify(onePipeline(Object.fromEntries(ids.map((id) => [`embedded/${id}`, {}])), { console: {} }));
  const mount = (version: string, text: string) => {
    mkdirSync(join(cwd, version));
    writeFile(join(cwd, version), "bulkhead.yml", text);
    symlinkSync(version, join(cwd, "..data_tmp"));
    renameSync(join(cwd, "..data_tmp"), join(cwd, "..data"));
  };
  mount("v1", config("a"));
  symlinkSync("..data/bulkhead.yml", join(cwd, "bulkhead.yml"));
  const command = startCommand(["--watch"], { cwd });
  const logged = (text: string) => until(() => command.stderr.includes(text), text);
  await logged("has started");
  mount("v2", config("a", "b"));
  await logged('"added":"embedded/b","kept":1');
  renameSync(writeFile(cwd, "saved", config("b", "c").slice(0, 40)), join(cwd, "bulkhead.yml"));
  await logged("the new config is refused");
  appendFileSync(join(cwd, "bulkhead.yml"), config("b", "c").slice(40));
  await logged('"added":"embedded/c","removed":"embedded/a","kept":1');
  expect(await command.stop()).toBe(0);
  expect(command.stderr.match(/is reloaded|is refused/g)).toHaveLength(3);
});

test("the line of progress makes way for other output, and never wraps", () => {
  let screen = "";
  const stream = () => ({
    columns: 11,
    write: (text: string | Uint8Array) => {
      screen += text;
      return true;
    },
  });
  const [errors, output] = [stream(), stream()];
  const line = new StatusLine(errors, [output]);
  line.show("far too long to fit");
  errors.write("a log\n");
  output.write("half an ");
  line.show("not now");
  output.write(Buffer.from("event\n"));
  line.show("again");
  line.close();
  errors.write("summary\n");
  expect(screen.split("\r\x1b[K")).toEqual(["", "far too lo", "a log\nhalf an event\n", "again", "summary\n"]);
});

test("progress and summary name what is not zero", () => {
  const receivers = {
    files: { ...emptyStats(), inputs: { a: { bytes_behind: 1024 ** 2 }, b: { bytes_behind: 1024 ** 2 / 2 } } },
  };
  const stats = { ...sumOfCounts([]), published: 12_000, delivered: 11_998, rejected: 2, failed: ["tcp"], receivers };
  expect(progressOf(stats, 5000.4)).toBe("12,000 events read, 5,000/s, 1.5 MiB behind, 11,998 delivered, 2 rejected");
  expect(summaryOf(stats, false, 2000)).toBe(
    "Ended with problems: 12,000 events read in 2.0s (6,000/s), 11,998 delivered, 2 rejected; failed: tcp",
  );
});
