import { once } from "node:events";
import { chmodSync, existsSync } from "node:fs";
import { connect, createServer } from "node:net";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { defineExporter } from "../../src/index.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { onePipeline, startHost } from "../support/host.js";
import { until } from "../support/wait.js";
import { debianPackages } from "./peers/debian.mjs";
import { liveCapture } from "./peers/live-capture.js";
import { freePort, run, startPeer } from "./peers/support.mjs";

beforeAll(() => debianPackages(["nginx", "curl", "tcpdump"]));

async function startNginx() {
  const [root, port] = [tempDirectory(), await freePort()];
  chmodSync(root, 0o755);
  writeFile(root, "www/page.txt", "some words\n".repeat(500));
  writeFile(root, "www/large.bin", Buffer.alloc(3_000_000, 7));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${root}/${kind};`,
  );
  const config = `daemon off; master_process off; pid ${root}/pid; error_log stderr info; events {}
    http { access_log off; ${temporary.join(" ")} gzip on; gzip_types text/plain; gzip_http_version 1.0;
      server { listen 127.0.0.1:${port}; root ${root}/www; location /login { return 204; } } }`;
  const args = ["-e", "stderr", "-p", root, "-c", writeFile(root, "nginx.conf", config)];
  const peer = await startPeer({
    name: "nginx",
    command: "nginx",
    args,
    scratchDir: root,
    ready: /nginx\/\d/,
    timeoutMs: 30_000,
  });
  onTestFinished(() => peer.stop());
  // It writes this once its socket is open.
  await until(() => existsSync(`${root}/pid`));
  return { root, port };
}

test("each request of curl to nginx is one transaction", async () => {
  const begun = Date.now();
  const { root, port } = await startNginx();
  const options = { include_body_for: ["text/plain"], hide_keywords: ["pass"], redact_authorization: true };
  const live = await liveCapture([{ type: "http", ports: [port], send_request: true, ...options }], {
    // The filter is then made from the port.
    "packetbeat.interfaces.bpf_filter": "",
    "packetbeat.procs": { enabled: true, monitored: [{ process: "web", cmdline_grep: root }] },
  });
  const curl = (path: string, ...flags: string[]) =>
    run("curl", ["-s", "--noproxy", "*", "-o", `${root}/out`, ...flags, `http://127.0.0.1:${port}${path}`]);
  await curl("/page.txt", "--compressed");
  await curl("/page.txt", "--compressed", "--http1.0");
  await curl("/page.txt", "--head");
  await curl("/large.bin");
  await curl("/missing");
  await curl("/login", "-u", "me:s3cr3t", "-d", "user=me&pass=s3cr3t");
  await curl("/login?n=[1-200]");
  const events = await live.stop();

  expect(events.slice(0, 6).map(({ query, http }) => `${query} ${http.response.status_code}`)).toEqual([
    ...["GET /page.txt 200", "GET /page.txt 200", "HEAD /page.txt 200"],
    ...["GET /large.bin 200", "GET /missing 404", "POST /login 204"],
  ]);
  expect(events.slice(6).map(({ url }) => url.query)).toEqual(Array.from({ length: 200 }, (_, at) => `n=${at + 1}`));
  for (const { http } of events.slice(0, 2)) expect(http.response.body.content).toBe("some words\n".repeat(500));
  expect(events[3].http.response.body.bytes).toBe(3_000_000);
  expect(events[5].url.query).toBe("pass=xxxxx&user=me");
  expect(JSON.stringify(events)).not.toMatch(/s3cr3t|bWU6czNjcjN0/);
  expect(events.filter(({ error }) => error)).toEqual([]);
  expect(events[0].server.process).toMatchObject({ name: "web", executable: expect.stringContaining("nginx") });
  expect(Math.abs(Date.parse(events[0].server.process.start) - begun)).toBeLessThan(30_000);
});

async function startSilentServer() {
  const server = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  const { port } = server.address() as { port: number };
  const dial = () => {
    const socket = connect(port, "127.0.0.1").setNoDelay();
    onTestFinished(() => void socket.destroy());
    return socket;
  };
  return { port, dial };
}

test("a request and a flow time out although no further packet comes", async () => {
  const { port, dial } = await startSilentServer();
  const live = await liveCapture([{ type: "http", ports: [port], transaction_timeout: "1s" }], {
    "packetbeat.flows": { timeout: "2s", period: -1 },
    "packetbeat.procs.enabled": true,
  });
  dial().write("GET / HTTP/1.1\r\n\r\n");
  expect(await live.waitFor(2)).toMatchObject([
    { error: { message: "Unmatched request" }, client: { process: { pid: process.pid } } },
    { flow: { final: true }, destination: { port } },
  ]);
});

test("while the queue is full, what the kernel drops is counted, and the capture goes on", async () => {
  const { port, dial } = await startSilentServer();
  let [blocked, sent] = [true, ""];
  const slow = defineExporter({
    type: "slow",
    schema: z.strictObject({}),
    create: () => ({
      encode: (event, out) => out.text(`${event.get("query")}\n`),
      async send(records) {
        await until(() => !blocked);
        sent += Buffer.concat(records.each());
        return { status: "delivered" };
      },
    }),
  });
  const packetbeat = {
    interfaces: { device: "lo", buffer_size_mb: 1 },
    protocols: [{ type: "http", ports: [port], transaction_timeout: "1ms" }],
  };
  const queue = { mem: { events: 32, "flush.min_events": 1 } };
  const { host } = await startHost(onePipeline({ packetbeatreceiver: { packetbeat, queue } }, { slow: {} }), {
    components: [slow],
  });
  const counters = () => host.stats().receivers.packetbeatreceiver.counters;
  const flood = () => void dial().end(`GET / HTTP/1.1\r\nPadding: ${"x".repeat(1000)}\r\n\r\n`.repeat(200));
  // Long enough for tcpdump to be asked for its counts while it waits for the pipe.
  const since = Date.now();
  await until(() => flood() ?? Date.now() - since > 6000);
  blocked = false;
  await until(() => counters()["packets.dropped"] > 0);
  dial().end("GET /after HTTP/1.1\r\n\r\n");
  await until(() => sent.includes("GET /after"));
  expect(counters()["capture.restarts"]).toBeUndefined();
});
