import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cachedBuild, run, startPeer } from "./support.mjs";

const SOURCE_DIR = fileURLToPath(new URL("opamp", import.meta.url));

/** Builds the server unless the cache holds a build of the present sources. Needs `go` on PATH. */
export async function installOpamp() {
  const dir = await cachedBuild(SOURCE_DIR, (outputDir) =>
    run("go", ["build", "-buildvcs=false", "-o", join(outputDir, "server"), "."], {
      cwd: SOURCE_DIR,
      env: { CGO_ENABLED: "0" },
    }),
  );
  return join(dir, "server");
}

/**
 * Starts a server on opamp-go at 127.0.0.1. Messages are in protobuf's JSON form.
 * @param {number} port
 */
export async function startOpamp(port) {
  const command = await installOpamp();
  const scratchDir = await mkdtemp(join(tmpdir(), "bulkhead-opamp-"));
  const args = [`127.0.0.1:${port}`];
  const peer = await startPeer({ name: "opamp-go", command, args, scratchDir, ready: /listening/, timeoutMs: 30_000 });
  const origin = `http://127.0.0.1:${port}`;
  return {
    stop: peer.stop,
    /** @param {object} message */
    async offer(message) {
      const response = await fetch(`${origin}/offer`, { method: "PUT", body: JSON.stringify(message) });
      if (!response.ok) throw new Error(await response.text());
    },
    messages: async () => (await fetch(`${origin}/messages`)).json(),
  };
}
