import { spawn } from "node:child_process";
import { join } from "node:path";
import { beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { tempDirectory, writeFile } from "../support/files.js";
import { until } from "../support/wait.js";
import { debianPackages } from "./peers/debian.mjs";
import { run } from "./peers/support.mjs";

beforeAll(() => debianPackages(["tcpdump", "iproute2"]));

/** Both ends of the cable are inside the namespace, so nothing leaves it. */
const NETWORK = `ip link set lo up; ip link add out type veth peer name end; ip link set out up; ip link set end up
  ip addr add 192.0.2.1/24 dev out; ip neigh add 192.0.2.2 lladdr 02:00:00:00:00:02 dev out
  ip route add default via 192.0.2.2; ip -6 route add default dev end`;

/** One HTTP transaction on loopback, and one DNS query down the cable. */
const TRAFFIC = `
  const server = require("http").createServer((_, out) => out.end()).listen(8080, "127.0.0.1", () =>
    require("http").get("http://127.0.0.1:8080/here", { agent: false }, (reply) => reply.resume() && server.close()));
  const socket = require("dgram").createSocket("udp4");
  socket.send(Buffer.from("00010100000100000000000001610000010001", "hex"), 53, "192.0.2.2", () => socket.close());`;

function startInNamespace(interfaces: object[], network = NETWORK) {
  const cwd = tempDirectory();
  const protocols = [{ type: "http" }, { type: "dns" }];
  writeFile(cwd, "packetbeat.yml", JSON.stringify({ packetbeat: { interfaces, protocols }, "output.console": {} }));
  const command = [process.execPath, join(inject("dist"), "cli/main.js"), "-e"];
  const child = spawn("unshare", ["-n", "sh", "-ec", `${network}\nexec "$@"`, "sh", ...command], { cwd });
  const seen = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].on("data", (text) => {
      seen[name] += text;
    });
  }
  const exited = new Promise((resolve) => child.on("close", resolve));
  onTestFinished(() => void child.kill());
  return { child, seen, exited };
}

test.for([
  ["any", [{ device: "any", bpf_filter: "port 8080 or (port 53 and outbound)" }]],
  ["loopback and the default route", [{ device: "lo" }, { device: "default_route" }]],
  ["IPv6's default route", [{ device: "lo" }, { device: "default_route_ipv6", with_vlans: true }]],
] as const)("captures on %s", async ([, interfaces]) => {
  const { child, seen, exited } = startInNamespace([...interfaces]);
  await until(() => /started/i.test(seen.stderr) || child.exitCode !== null);
  expect(child.exitCode, seen.stderr).toBeNull();
  await run("nsenter", ["-t", `${child.pid}`, "-n", process.execPath, "-e", TRAFFIC]);
  child.kill();
  expect(await exited, seen.stderr).toBe(0);
  const events = seen.stdout.trim().split("\n");
  expect(events.map((line) => JSON.parse(line))).toMatchObject([
    { query: "GET /here", status: "OK", network: { direction: "ingress" } },
    { query: "class IN, type A, a", status: "Error", network: { direction: "egress" } },
  ]);
});

test("without a default route, the start fails and says so", async () => {
  const { seen, exited } = startInNamespace([{ device: "default_route" }], "ip link set lo up");
  expect(await exited).not.toBe(0);
  expect(seen.stderr).toContain("cannot capture on default_route: this host has no such route");
});
