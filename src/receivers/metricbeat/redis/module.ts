import { z } from "zod";
import { converted } from "../../../component/options.js";
import { defineReceiver } from "../../../component/receiver.js";
import { type ClientTls, checkTls, loadTls, tlsOptions } from "../../../protocols/tls.js";
import { asksForTls, moduleOptions, unused, warnUnused } from "../options.js";
import { type Job, Poller } from "../poller.js";
import { parseAddress, type RedisAddress } from "./address.js";
import { ask } from "./client.js";
import { infoFields, keyspaceFields, parseInfo } from "./info.js";

const METRICSETS = ["info", "keyspace"] as const;
const NO_POOL = "each fetch has its own connection, of the kind that `hosts` names";

type Metricset = (typeof METRICSETS)[number];

export const redisModule = defineReceiver({
  type: "redis",
  schema: z.strictObject({
    ...moduleOptions(METRICSETS, METRICSETS),
    hosts: z
      .array(z.string().transform(converted(parseAddress)))
      .min(1, "must name a server")
      .prefault(["127.0.0.1:6379"])
      .describe("Each is `host:port`, `redis://[user:password@]host:port`, `rediss://…` for TLS, or `unix:///path`."),
    username: z.string().optional().describe("The ACL user, for hosts that name none."),
    password: z.string().optional().describe("The password, for hosts that hold none."),
    ...tlsOptions(),
    idle_timeout: unused(NO_POOL),
    maxconn: unused(NO_POOL),
    network: unused(NO_POOL),
  }),
  async check(options, report) {
    warnUnused(options, ["idle_timeout", "maxconn", "network"], NO_POOL, report);
    await checkTls(options, report);
  },
  create(options, context) {
    const poller = new Poller<Metricset>("redis", options, context);
    const jobs: Job<Metricset>[] = [];
    return {
      async start() {
        const secure = (host: RedisAddress): boolean => host.secure || asksForTls(options);
        const tls = options.hosts.some(secure) ? await loadTls(options) : undefined;
        for (const host of options.hosts) {
          const { username = options.username, password = options.password } = host;
          jobs.push(jobOf({ ...host, username, password }, secure(host) ? tls : undefined, options.metricsets));
        }
      },
      run: () => poller.run(jobs),
      status: () => poller.status(),
    };
  },
});

function jobOf(address: RedisAddress, tls: ClientTls | undefined, metricsets: readonly Metricset[]): Job<Metricset> {
  const commands = metricsets.includes("info")
    ? [
        ["INFO", "all"],
        ["SLOWLOG", "LEN"],
      ]
    : [["INFO", "keyspace"]];
  return {
    metricsets,
    address: address.shown,
    async fetch(signal) {
      const [reply, slowlog] = await ask(address, tls, commands, signal);
      if (reply === undefined || reply.failed) throw new Error(`Redis refused INFO: ${reply?.text}`);
      const info = parseInfo(reply.text);
      // Hosted servers and ACLs often forbid SLOWLOG, which costs only that field.
      const length = slowlog?.failed ? undefined : slowlog?.text;
      return (metricset) => (metricset === "info" ? [infoFields(info, length)] : keyspaceFields(info));
    },
  };
}
