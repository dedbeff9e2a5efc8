import { describeError } from "../../component/errors.js";
import type { ProbeReport } from "../../component/exporter.js";
import { Cluster } from "../../protocols/kafka/cluster.js";
import { Code, hasCode } from "../../protocols/kafka/errors.js";
import { type Address, nameOf } from "../../protocols/kafka/options.js";
import { probeConnection, unlessAborted } from "../../protocols/probe.js";
import { type Options, relayTopics } from "./options.js";

/** Tries each configured broker, and then those that they advertise, which is where messages really go. */
export async function probeCluster(
  options: Options,
  { settings, tls }: Cluster,
  report: ProbeReport,
  signal: AbortSignal,
): Promise<void> {
  const topics = namedTopics(options);
  const addresses = new Map(settings.seeds.map((address) => [nameOf(address), address]));
  const tryOne = async (name: string, address: Address): Promise<void> => {
    if (!(await probeConnection(name, { ...address, tls }, report, signal))) return;
    const cluster = new Cluster({ ...settings, seeds: [address] }, tls);
    try {
      const found = await unlessAborted(cluster.topics(topics), signal);
      if (settings.credentials !== undefined)
        report(name, "auth", "ok", `logged in with ${settings.credentials.mechanism}`);
      report(name, "server", "ok", `Kafka, which advertises ${cluster.brokers.map(nameOf).join(", ")}`);
      for (const broker of cluster.brokers) addresses.set(nameOf(broker), broker);
      for (const [topic, { error, leaders }] of found) {
        const led = leaders.filter((leader) => leader !== undefined).length;
        const creatable = options.producer.allow_auto_topic_creation && hasCode(error, Code.UNKNOWN_TOPIC_OR_PARTITION);
        if (creatable)
          report(name, "topic", "warning", `${topic} does not exist; sending fails unless the broker creates it`);
        else if (error !== undefined) report(name, "topic", "failed", error.message);
        else
          report(
            name,
            "topic",
            led < leaders.length ? "warning" : "ok",
            `${topic}: ${led} of ${leaders.length} partitions have a leader`,
          );
      }
      topics.length = 0;
    } catch (error) {
      const login = hasCode(
        error,
        Code.SASL_AUTHENTICATION_FAILED,
        Code.UNSUPPORTED_SASL_MECHANISM,
        Code.ILLEGAL_SASL_STATE,
      );
      report(name, login ? "auth" : "server", "failed", describeError(error));
    } finally {
      cluster.close();
    }
  };
  for (const [name, address] of addresses) await tryOne(name, address);
}

/** The topics that are known without an event. */
function namedTopics(options: Options): string[] {
  const { logs, topic, topics, traces, metrics } = options;
  const ruled = topics.flatMap((rule) => [rule.default, ...(rule.mappings?.values() ?? [rule.topic.constant])]);
  const names = [
    (logs.topic ?? topic)?.constant,
    relayTopics(options).get("logs"),
    traces.topic,
    metrics.topic,
    ...ruled,
  ];
  return [...new Set(names)].filter((name) => name !== undefined);
}
