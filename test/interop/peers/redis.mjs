import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { debianPackages } from "./debian.mjs";
import { freePort, startPeer } from "./support.mjs";

/**
 * Starts Debian's Redis on a free loopback port.
 * @param {string[]} [args] More of its options, such as `["--requirepass", "secret"]`.
 */
export async function startRedis(args = []) {
  await debianPackages(["redis-server", "redis-tools"]);
  const port = await freePort();
  const scratchDir = mkdtempSync(join(tmpdir(), "bulkhead-redis-"));
  const peer = await startPeer({
    name: "Redis",
    command: "redis-server",
    args: ["--bind", "127.0.0.1", "--port", String(port), "--dir", scratchDir, "--save", "", ...args],
    scratchDir,
    ready: /Ready to accept connections/,
    timeoutMs: 60_000,
  });
  return { ...peer, port };
}
