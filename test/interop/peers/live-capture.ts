import { expect } from "vitest";
import { captureExporter, onePipeline, startHost } from "../../support/host.js";
import { until } from "../../support/wait.js";
import { debianPackages } from "./debian.mjs";

/**
 * Captures on loopback, filtered to the protocols' ports, until the test ends. `body` is laid over the receiver's
 * config. Events come about a second after their packets.
 */
export async function liveCapture(
  protocols: ({ type: string; ports: number[] } & Record<string, unknown>)[],
  body = {},
) {
  await debianPackages(["tcpdump"]);
  const filter = protocols.flatMap(({ ports }) => ports.map((port) => `port ${port}`)).join(" or ");
  const receiver = {
    "packetbeat.interfaces.device": "lo",
    "packetbeat.interfaces.bpf_filter": filter,
    "packetbeat.protocols": protocols,
    "queue.mem.flush.timeout": "50ms",
    ...body,
  };
  const { definition, events } = captureExporter();
  const config = onePipeline({ packetbeatreceiver: receiver }, { capture: {} });
  const { host, logs } = await startHost(config, { components: [definition] });
  return {
    host,
    logs,
    events,
    counters: () => host.stats().receivers.packetbeatreceiver.counters,
    async waitFor(count: number) {
      await until(() => events.length >= count, `${count} events`);
      return events;
    },
    /** Gives every event of the traffic so far. */
    async stop() {
      expect((await host.shutdown()).failed).toEqual([]);
      return events;
    },
  };
}
