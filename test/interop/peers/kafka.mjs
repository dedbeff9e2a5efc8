import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { cachedBuild, freePort, run, startPeer } from "./support.mjs";

const SOURCE_DIR = fileURLToPath(new URL("kafka", import.meta.url));
// A short-lived JVM on few cores starts sooner without the optimising compiler and parallel collector threads.
const JVM_OPTIONS = ["-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Djava.net.preferIPv4Stack=true"];

/** The one account of the SASL listeners. */
export const ACCOUNT = Object.freeze({ username: "shipper", password: "correct-horse" });

/**
 * Fetches Kafka and compiles its launcher unless the cache holds a build of the present sources. Needs `java` (a JDK,
 * 17 or later) and `mvn` on PATH.
 * @returns {Promise<string>} The class path.
 */
export async function installKafka() {
  const dir = await cachedBuild(SOURCE_DIR, async (outputDir) => {
    await run("java", ["-version"]);
    const goals = ["compiler:compile", "dependency:copy-dependencies"];
    await run("mvn", ["--batch-mode", "--quiet", `-Dpeer.output=${outputDir}`, ...goals], { cwd: SOURCE_DIR });
  });
  return [join(dir, "classes"), join(dir, "dependency", "*")].join(delimiter);
}

/**
 * Starts an empty one-node KRaft cluster on 127.0.0.1, which creates no topic by itself. `address` takes no
 * credentials, and `saslAddress` wants `ACCOUNT` and a new login every two seconds. With `certificate`, `secureAddress`
 * wants TLS as well. With `joins`, the `controller` of another node, it is a second broker of that cluster instead.
 * @param {{ certificate?: { cert: string, key: string }, joins?: string }} [options] PEM, the key in PKCS #8.
 */
export async function startKafka({ certificate, joins } = {}) {
  const classPath = await installKafka();
  const scratchDir = await mkdtemp(join(tmpdir(), "bulkhead-kafka-"));
  /** @type {Set<number>} */
  const ports = new Set();
  while (ports.size < 5) ports.add(await freePort());
  const [commandPort, ...others] = ports;
  const [address = "", saslAddress = "", secureAddress = "", controller] = others.map((port) => `127.0.0.1:${port}`);
  const listeners = [`OPEN://${address}`, `LOGIN://${saslAddress}`];
  /** @type {Record<string, unknown>} */
  const settings = {
    "process.roles": joins ? "broker" : "broker,controller",
    "node.id": joins ? 2 : 1,
    "controller.quorum.voters": `1@${joins ?? controller}`,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "OPEN",
    "listener.security.protocol.map": "OPEN:PLAINTEXT,LOGIN:SASL_PLAINTEXT,SECURE:SASL_SSL,CONTROLLER:PLAINTEXT",
    "log.dirs": join(scratchDir, "data"),
    "auto.create.topics.enable": false,
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.backoff.ms": 200,
    "log.cleaner.dedupe.buffer.size": 2_000_000,
    "log.initial.task.delay.ms": 0,
    "controlled.shutdown.enable": false,
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
    "connections.max.reauth.ms": 2000,
  };
  if (certificate) {
    listeners.push(`SECURE://${secureAddress}`);
    settings["ssl.keystore.type"] = "PEM";
    settings["ssl.keystore.location"] = join(scratchDir, "server.pem");
    await writeFile(join(scratchDir, "server.pem"), `${certificate.key}\n${certificate.cert}`);
  }
  settings.listeners = [...listeners, ...(joins ? [] : [`CONTROLLER://${controller}`])].join(",");
  settings["advertised.listeners"] = listeners.join(",");
  const { username, password } = ACCOUNT;
  const modules = "org.apache.kafka.common.security";
  for (const name of ["login", "secure"]) {
    const jaas = (/** @type {string} */ mechanism) => `listener.name.${name}.${mechanism}.sasl.jaas.config`;
    settings[jaas("plain")] = `${modules}.plain.PlainLoginModule required user_${username}="${password}";`;
    for (const bits of [256, 512]) settings[jaas(`scram-sha-${bits}`)] = `${modules}.scram.ScramLoginModule required;`;
  }
  const config = join(scratchDir, "server.properties");
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
  await writeFile(config, lines.join(""));

  const java = [...JVM_OPTIONS, "-cp", classPath];
  const peer = await startPeer({
    name: "The Kafka broker",
    command: "java",
    args: [
      `-Djava.io.tmpdir=${scratchDir}`,
      ...java,
      "KafkaNode",
      config,
      address,
      username,
      password,
      `${commandPort}`,
    ],
    scratchDir,
    ready: /The broker is ready/,
    timeoutMs: 180_000,
  });

  return {
    ...peer,
    address,
    saslAddress,
    secureAddress,
    controller,
    /**
     * Runs one of the commands in KafkaNode.java, such as `create`, a topic and its number of partitions.
     * @param {...(string | number)} words
     * @returns {Promise<string>}
     */
    async command(...words) {
      const socket = connect(Number(commandPort), "127.0.0.1");
      socket.write(`${words.join(" ")}\n`);
      const [answer] = await once(createInterface(socket), "line");
      socket.destroy();
      if (!answer.startsWith("ok ")) throw new Error(`${words.join(" ")}: ${answer}`);
      return answer.slice(3);
    },
    /**
     * The first `count` messages of the matching topics, as Kafka's console consumer prints them.
     * @param {string} pattern
     * @param {number} count
     * @param {string[]} [shown] What to print before each value, such as `key` or `partition`.
     */
    async consoleConsumer(pattern, count, shown = []) {
      const args = [
        ...["org.apache.kafka.tools.consumer.ConsoleConsumer", "--bootstrap-server", address, "--include", pattern],
        ...["--from-beginning", "--max-messages", `${count}`, "--timeout-ms", "60000"],
        ...shown.flatMap((part) => ["--property", `print.${part}=true`]),
      ];
      const { stdout } = await promisify(execFile)("java", ["-Dfile.encoding=UTF-8", ...java, ...args], {
        maxBuffer: 1 << 28,
      });
      return stdout.split("\n").slice(0, -1);
    },
  };
}
