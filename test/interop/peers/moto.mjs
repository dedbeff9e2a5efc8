import { mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { debianPackages } from "./debian.mjs";
import { cachedBuild, run, startPeer } from "./support.mjs";

const SOURCE_DIR = fileURLToPath(new URL("moto", import.meta.url));
const READY = /^moto is on port (\d+)\./m;

/** Keeps an AWS client from looking for real credentials, in files or at the instance metadata service. */
export const DUMMY_AWS_ENV = Object.freeze({
  AWS_ACCESS_KEY_ID: "testing",
  AWS_SECRET_ACCESS_KEY: "testing",
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
});

/**
 * Installs moto from PyPI into a virtual environment unless the cache holds one.
 * @returns {Promise<string>} The environment's Python.
 */
export async function installMoto() {
  const home = await cachedBuild(SOURCE_DIR, async (venv) => {
    await run("python3", ["-m", "venv", venv]).catch(async () => {
      await debianPackages(["python3-venv"]);
      await run("/usr/bin/python3", ["-m", "venv", "--clear", venv]);
    });
    await run(join(venv, "bin/python"), ["-m", "pip", "install", "-q", "-r", join(SOURCE_DIR, "requirements.txt")]);
  });
  return join(home, "bin/python");
}

/**
 * Starts an empty S3, SQS, SNS and STS on 127.0.0.1, installing moto first if need be.
 * @returns {Promise<import("./support.mjs").Peer & { url: string }>}
 */
export async function startMoto() {
  const command = await installMoto();
  const scratchDir = await mkdtemp(join(tmpdir(), "bulkhead-moto-"));
  const peer = await startPeer({
    name: "moto",
    command,
    args: [join(SOURCE_DIR, "serve.py")],
    env: { ...DUMMY_AWS_ENV, TMPDIR: scratchDir },
    scratchDir,
    ready: READY,
    timeoutMs: 120_000,
  });
  return { ...peer, url: `http://127.0.0.1:${READY.exec(peer.output())?.[1]}` };
}
