import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { debianPackages } from "./debian.mjs";
import { cachedBuild, run, startPeer } from "./support.mjs";

const SOURCE_DIR = fileURLToPath(new URL("jolokia", import.meta.url));
const ADDRESS = "192.0.2.1";
// Both ends of the pair stay inside the namespace, so no packet can leave it.
const NETWORK = `set -e
ip link set lo up
ip link add jol0 type veth peer name other0
ip address add ${ADDRESS}/24 dev jol0
ip link set jol0 up
ip link set other0 up
ip route add 224.0.0.0/4 dev jol0
echo "ready as $$."
exec cat`;

const scratch = () => mkdtempSync(join(tmpdir(), "bulkhead-jolokia-"));

/**
 * Makes a network namespace with the one interface `jol0`. `enter` is the start of a command line that runs inside it,
 * and `startAgent` starts a JVM with the Jolokia agent there. Needs `java` and `mvn` on PATH.
 */
export async function startJolokiaNetwork() {
  await debianPackages(["iproute2", "util-linux"]);
  const built = await cachedBuild(SOURCE_DIR, async (outputDir) => {
    const options = ["--batch-mode", "--quiet", "-Dmdep.stripVersion", `-Dpeer.output=${outputDir}`];
    await run("mvn", [...options, "compiler:compile", "dependency:copy-dependencies"], { cwd: SOURCE_DIR });
  });
  const holder = await startPeer({
    name: "the network namespace",
    command: "unshare",
    args: ["--map-root-user", "--net", "sh", "-c", NETWORK],
    scratchDir: scratch(),
    ready: /ready as \d+\./,
    timeoutMs: 30_000,
  });
  const enter = ["nsenter", `--target=${holder.pid}`, "--user", "--net", "--preserve-credentials"];
  const jar = join(built, "dependency", "jolokia-agent-jvm-javaagent.jar");
  return {
    enter,
    address: ADDRESS,
    stop: holder.stop,
    /** @param {string} id @param {number} port */
    async startAgent(id, port) {
      const agent = await startPeer({
        name: "the Jolokia agent",
        command: "nsenter",
        args: [
          ...[...enter.slice(1), "java", "-Xmx64m", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true"],
          `-javaagent:${jar}=host=${ADDRESS},port=${port},agentId=${id},discoveryEnabled=true`,
          ...["-cp", join(built, "classes"), "Idle"],
        ],
        scratchDir: scratch(),
        ready: /Agent started/,
        timeoutMs: 60_000,
      });
      // The agent starts its services, discovery among them, at its first request.
      const request = `await fetch("http://${ADDRESS}:${port}/jolokia/version")`;
      await run("nsenter", [...enter.slice(1), process.execPath, "--input-type=module", "--eval", request]);
      return agent;
    },
  };
}
