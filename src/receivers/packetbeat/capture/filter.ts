import type { InterfaceOptions } from "../options.js";
import type { Roster } from "../roster.js";

/** A fragment after the first has no ports, and `port` does not look behind an IPv6 fragment header. */
const FRAGMENTS = "(ip proto 17 and ip[6:2] & 0x1fff != 0) or (ip6 and ip6[6] == 44)";

/** The BPF expression for a device. Empty means every packet, which flows need. */
export function filterFor(
  { bpf_filter, with_vlans }: InterfaceOptions,
  { protocols, flows }: Pick<Roster, "protocols" | "flows">,
): string {
  if (bpf_filter !== undefined && bpf_filter.trim() !== "") return bpf_filter;
  if (flows !== undefined) return "";
  const terms = new Set<string>();
  for (const { analyzer, ports } of protocols) {
    const transport = analyzer.tcp && analyzer.udp ? "" : analyzer.tcp ? "tcp " : "udp ";
    if (analyzer.tcp || analyzer.udp) for (const port of ports) terms.add(`${transport}port ${port}`);
    if (analyzer.icmp) terms.add("icmp or icmp6");
  }
  if (protocols.some(({ analyzer, ports }) => analyzer.udp && ports.length > 0)) terms.add(FRAGMENTS);
  if (terms.size === 0) throw new Error("no protocol has a port, so there is nothing to capture");
  const plain = [...terms].join(" or ");
  // Each `vlan` moves the offsets of all that follows it by one tag.
  return with_vlans ? `${plain} or (vlan and (${plain} or (vlan and (${plain}))))` : plain;
}
