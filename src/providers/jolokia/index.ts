import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { describeError } from "../../component/errors.js";
import { positiveDuration } from "../../component/options.js";
import { defineProvider, type ProviderContext } from "../../component/provider.js";
import { sleep } from "../../component/sleep.js";
import type { Fields } from "../../component/value.js";
import { addressesOf, agentOf, probe } from "./probe.js";

/** Anyone on the network can answer, under any number of ids. */
const MAX_AGENTS = 1000;

const anInterface = z.strictObject({
  name: z.string().min(1).describe("A network interface; `br*` is all that start so, and `any` is all."),
  interval: positiveDuration().prefault("10s").describe("The time between queries."),
  probe_timeout: positiveDuration().prefault("1s").describe("How long answers are waited for."),
  grace_period: positiveDuration().prefault("30s").describe("An agent that is silent for this long has stopped."),
});

export const jolokiaProvider = defineProvider({
  type: "jolokia",
  schema: z.strictObject({ interfaces: z.array(anInterface).min(1).describe("Where to send queries.") }),
  create: ({ interfaces }, context) => ({
    async run() {
      const discovery = new Discovery(context);
      await Promise.all(interfaces.map((one) => discovery.watch(one)));
    },
  }),
});

class Discovery {
  readonly #context: ProviderContext;
  readonly #agents = new Map<string, { readonly fields: Fields; readonly until: number }>();

  constructor(context: ProviderContext) {
    this.#context = context;
  }

  async watch({ name, interval, probe_timeout, grace_period }: z.output<typeof anInterface>): Promise<void> {
    const { logger, once, signal } = this.#context;
    let reported = false;
    while (!signal.aborted) {
      const began = performance.now();
      const addresses = addressesOf(name);
      const results = await Promise.allSettled(
        addresses.map((address) => probe(address, probe_timeout, signal, (data) => this.#answered(data, grace_period))),
      );
      const failed = results.find((result) => result.status === "rejected");
      const fault = addresses.length === 0 ? "no such interface has an IPv4 address" : failed?.reason;
      if (fault !== undefined && !reported)
        logger.warn(`cannot ask for Jolokia agents on ${name}, and will keep trying: ${describeError(fault)}`);
      reported = fault !== undefined;
      if (once) return;
      this.#expire(began);
      await sleep(interval - (performance.now() - began), signal);
    }
  }

  #answered(datagram: Buffer, graceMs: number): void {
    const agent = agentOf(datagram);
    const known = agent && this.#agents.get(agent.id);
    if (agent === undefined || (known === undefined && this.#agents.size >= MAX_AGENTS)) {
      this.#context.count("jolokia_answers_ignored");
      return;
    }
    const { id, url, fields } = agent;
    this.#agents.set(id, { fields, until: Math.max(known?.until ?? 0, performance.now() + graceMs) });
    if (isDeepStrictEqual(known?.fields, fields)) return;
    const view = { ...fields, host: url.hostname, port: Number(url.port || (url.protocol === "https:" ? 443 : 80)) };
    this.#context.put(id, { name: `Jolokia agent ${id}`, ended: false, views: [view], fields });
  }

  /** Only an agent that has been asked since its time ran out is gone. */
  #expire(askedAt: number): void {
    for (const [id, { until }] of this.#agents) {
      if (until > askedAt) continue;
      this.#agents.delete(id);
      this.#context.remove(id);
    }
  }
}
