import { z } from "zod";
import { parseDuration, positiveDuration } from "../../component/options.js";
import { type MapNode, type Node, nodeFromPlain } from "../node.js";
import { read } from "../read.js";
import { Section } from "../section.js";
import { allowedPart, checkProcessors } from "./hint-rules.js";
import { textNode } from "./hints.js";

export const METRIC_LISTS: readonly string[] = Object.freeze(["hosts", "metricsets"]);
const OPTIONS: readonly string[] = Object.freeze([
  ...METRIC_LISTS,
  ...["module", "period", "timeout", "username", "password", "ssl", "processors"],
]);
const SSL_OPTIONS: readonly string[] = Object.freeze(["enabled", "verification_mode", "supported_protocols"]);
/** The others read the collector's machine, or would send its credentials to the container. */
const MODULES: readonly string[] = Object.freeze(["redis"]);
const SHORTEST_PERIOD = "1s";
const MAX_HOSTS = 8;

/** Without `hosts`, each port of the container is one. */
export function withDefaultHosts(config: MapNode): MapNode {
  const { place, entries } = config;
  if (entries.some(({ key }) => /^hosts(\.|$)/.test(key))) return config;
  return {
    ...config,
    entries: [...entries, { key: "hosts", place, value: textNode("${data.host}:${data.port}", place) }],
  };
}

/** The module that a set of hints without variables asks for. Nothing if there is an error, which is reported. */
export function metricConfig(written: Section, addresses: readonly string[]): Node | undefined {
  const { place, scope } = written;
  const allowed = allowedPart(written, OPTIONS);
  const hints = new Section(allowed, place, scope);
  const module = hints.find("module") ?? hints.child("module");
  const name = read(module, z.string());
  if (name !== undefined && !MODULES.includes(name)) module.error(`a hint can start only: ${MODULES.join(", ")}`);
  for (const [key, option] of hints.find("ssl")?.children() ?? []) {
    if (!SSL_OPTIONS.includes(key)) option.error(`below ssl, a hint can set only: ${SSL_OPTIONS.join(", ")}`);
  }
  const period = hints.find("period");
  if (period !== undefined && (read(period, positiveDuration()) ?? Infinity) < parseDuration(SHORTEST_PERIOD))
    period.error(`must be at least ${SHORTEST_PERIOD} in a hint`);
  const hosts = hints.find("hosts")?.items() ?? [];
  if (hosts.length === 0 || hosts.length > MAX_HOSTS) hints.error(`needs from 1 to ${MAX_HOSTS} hosts`);
  for (const host of hosts) {
    const [, v6, other] =
      /^(?:(?:tcp|rediss?):\/\/)?(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d{1,5})?$/i.exec(read(host, z.string()) ?? "") ??
      [];
    if (!addresses.includes(v6 ?? other ?? ""))
      host.error("a hint can name only its own address; write ${data.host}:PORT");
  }
  checkProcessors(hints.find("processors"));
  if (scope.problems.errors > 0) return undefined;
  const everyMinute = { key: "period", place, value: nodeFromPlain("1m", { place }) };
  return { ...allowed, entries: [everyMinute, ...allowed.entries] };
}
