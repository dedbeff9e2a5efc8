import { z } from "zod";
import { converted } from "../../../component/options.js";
import { defineReceiver } from "../../../component/receiver.js";
import { Timestamp } from "../../../component/timestamp.js";
import type { Fields } from "../../../component/value.js";
import { createAgent } from "../../../protocols/http/agent.js";
import { displayUrl, httpHeaders } from "../../../protocols/http/options.js";
import { proxyOptions } from "../../../protocols/http/proxy.js";
import { checkMetadata, podOptions } from "../../../protocols/kubernetes/options.js";
import { checkTls, tlsOptions } from "../../../protocols/tls.js";
import { asksForTls, moduleOptions } from "../options.js";
import { type Job, Poller } from "../poller.js";
import { Enricher } from "./enricher.js";
import { EventFeed } from "./events.js";
import { fetchSummary, type Kubelet, kubeletUrl } from "./kubelet.js";
import { containerEvents, nodeEvents, podEvents } from "./summary.js";

const METRICSETS = ["node", "pod", "container", "event"] as const;
const FROM_SUMMARY = Object.freeze({ node: nodeEvents, pod: podEvents, container: containerEvents });

type Metricset = (typeof METRICSETS)[number];

export const kubernetesModule = defineReceiver({
  type: "kubernetes",
  schema: z.strictObject({
    ...moduleOptions(METRICSETS, ["node", "pod", "container"]),
    hosts: z
      .array(z.string().transform(converted((host) => kubeletUrl(host, false) && host)))
      .default([])
      .describe("The kubelets, such as `https://${NODE_NAME}:10250`. `event` needs none."),
    bearer_token_file: z.string().optional().describe("A file with the token for the kubelet, read for each fetch."),
    headers: httpHeaders().optional().describe("Headers for the kubelet."),
    add_metadata: z.boolean().default(true).describe("Watches pods and nodes, for their metadata and the percentages."),
    skip_older: z.boolean().default(true).describe("`event` leaves out what last happened before the module started."),
    ...tlsOptions(),
    ...proxyOptions(),
    ...podOptions(),
  }),
  async check(options, report) {
    const urls = options.hosts.map((host) => kubeletUrl(host, asksForTls(options)));
    if (options.metricsets.some((name) => name !== "event")) {
      if (urls.length === 0) report.error(["hosts"], "must name the kubelet, as in https://${NODE_NAME}:10250");
      if (urls.length > 1 && options.add_metadata && options.scope === "node")
        report.warn(["hosts"], "only one node's pods get metadata; set `scope: cluster`");
      if (options.bearer_token_file !== undefined && urls.some(({ protocol }) => protocol === "http:"))
        report.warn(["bearer_token_file"], "the token is sent unencrypted; write https:// in hosts");
    } else if (urls.length > 0) {
      report.warn(["hosts"], "not used: events come from the API server, which kube_config names");
    }
    checkMetadata(options, report);
    const secure = urls.some(({ protocol }) => protocol === "https:");
    await checkTls(options, report, secure);
  },
  create(options, context) {
    const poller = new Poller<Metricset>("kubernetes", options, context);
    const metricsets = options.metricsets.filter((name) => name !== "event");
    const enricher = new Enricher(options);
    const feed = options.metricsets.includes("event") ? new EventFeed(options, context) : undefined;
    const kubelets: Kubelet[] = [];
    const kubeletJob = (kubelet: Kubelet): Job<Metricset> => ({
      metricsets,
      address: displayUrl(kubelet.url),
      prepare: (signal) => enricher.settled(poller.timeoutMs, signal),
      async fetch(signal) {
        void enricher.catchUp();
        const summary = await fetchSummary(kubelet, poller.timeoutMs, signal);
        return (name) => (name === "event" ? [] : FROM_SUMMARY[name](summary, enricher));
      },
    });
    const publish = (events: Fields[]): Promise<void> =>
      context.publish(events.map((fields) => poller.event("event", fields, Timestamp.now())));
    return {
      async start() {
        for (const host of metricsets.length > 0 ? options.hosts : []) {
          const url = kubeletUrl(host, asksForTls(options));
          const agent = await createAgent(url, options);
          kubelets.push({ url, agent, headers: options.headers, tokenFile: options.bearer_token_file });
        }
        if (kubelets.length > 0 && options.add_metadata) await enricher.open(context);
        await feed?.open();
      },
      async run() {
        const polling = poller.run([...kubelets.map(kubeletJob), ...(feed ? [watchJob(feed)] : [])]);
        if (context.once) await polling;
        await Promise.all([polling, feed?.run(publish, context.once)]);
      },
      async close() {
        for (const { agent } of kubelets) agent.destroy();
        await Promise.all([enricher.close(), feed?.close()]);
      },
      status: () => ({ ...poller.status(), ...(feed && { events_waiting: feed.waiting }) }),
    };
  },
});

/** Events come by themselves. This gives an error each period in which they cannot. */
function watchJob(feed: EventFeed): Job<Metricset> {
  return {
    metricsets: ["event"],
    async fetch() {
      await feed.check();
      return () => [];
    },
  };
}
