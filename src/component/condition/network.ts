import { createRequire } from "node:module";
import { isIP } from "node:net";
import type Ipaddr from "ipaddr.js";
import type { z } from "zod";
import { fieldMap, someText } from "./field-map.js";
import type { Condition } from "./logic.js";

type Library = typeof Ipaddr;
type Address = Ipaddr.IPv4 | Ipaddr.IPv6;

/** The addresses in `blocks`, or with `outside` all others. */
interface NamedRange {
  readonly blocks: readonly string[];
  readonly outside?: true;
}

/** Six groups of hex digits, an IPv4 address and a zone fit with room to spare. */
const MAX_ADDRESS_LENGTH = 100;

function namedRanges(): ReadonlyMap<string, NamedRange> {
  // The scope of an IPv6 multicast address is its fourth hex digit, whatever flags the third one holds.
  const scoped = (scope: number): string[] => [..."0123456789abcdef"].map((flags) => `ff${flags}${scope}::/16`);
  const loopback = ["127.0.0.0/8", "::1/128"];
  const unspecified = ["0.0.0.0/32", "::/128"];
  const multicast = ["224.0.0.0/4", "ff00::/8"];
  const linkLocal = ["169.254.0.0/16", "fe80::/10"];
  const linkLocalMulticast = ["224.0.0.0/24", ...scoped(2)];
  const privateUse = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"];
  const local = [...loopback, ...unspecified, ...linkLocal, "255.255.255.255/32"];
  const unicast: NamedRange = { blocks: [...local, ...multicast], outside: true };
  return new Map<string, NamedRange>([
    ["loopback", { blocks: loopback }],
    ["unicast", unicast],
    ["global_unicast", unicast],
    ["multicast", { blocks: multicast }],
    ["interface_local_multicast", { blocks: scoped(1) }],
    ["link_local_unicast", { blocks: linkLocal }],
    ["link_local_multicast", { blocks: linkLocalMulticast }],
    ["private", { blocks: privateUse }],
    ["public", { blocks: [...local, ...privateUse, ...linkLocalMulticast, ...scoped(1)], outside: true }],
    ["unspecified", { blocks: unspecified }],
  ]);
}

export function network(): z.ZodType<Condition> {
  return fieldMap((name, given) => {
    const networks: unknown[] = Array.isArray(given) ? given : [given];
    if (networks.length === 0) throw new Error("needs at least one network");
    return someText(name, inNetworks(networks));
  });
}

/** Tests whether text is an address in one of these CIDR blocks or named ranges. Throws if one is neither. */
export function inNetworks(networks: readonly unknown[]): (text: string) => boolean {
  const library: Library = createRequire(import.meta.url)("ipaddr.js");
  const tests = networks.map((text) => compileNetwork(library, text));
  return (text) => {
    const address = parseAddress(library, text);
    if (address !== undefined) for (const test of tests) if (test(address)) return true;
    return false;
  };
}

function compileNetwork(library: Library, given: unknown): (address: Address) => boolean {
  const ranges = namedRanges();
  const text = String(given);
  const { blocks, outside = false } = ranges.get(text) ?? { blocks: [text] };
  const parsed = blocks.map((block) => {
    const cidr = parseCidr(library, block);
    if (cidr !== undefined) return cidr;
    const single = isIP(text) === 0 ? "" : `; for this one address, write ${text}/${isIP(text) === 4 ? 32 : 128}`;
    throw new Error(
      `"${text}" is neither a CIDR such as 10.0.0.0/8 nor one of ${[...ranges.keys()].join(", ")}${single}`,
    );
  });
  return (address) => {
    const kind = address.kind();
    for (const { base, bits } of parsed) if (base.kind() === kind && address.match(base, bits)) return !outside;
    return outside;
  };
}

function parseCidr(library: Library, text: string): { base: Address; bits: number } | undefined {
  const [, host = "", length] = /^([^/]+)\/(\d{1,3})$/.exec(text) ?? [];
  const base = parseAddress(library, host);
  if (base === undefined) return undefined;
  const mapped = base.kind() === "ipv4" && host.includes(":");
  const bits = Number(length) - (mapped ? 96 : 0);
  return bits >= 0 && bits <= (base.kind() === "ipv4" ? 32 : 128) ? { base, bits } : undefined;
}

/** An IPv4 address mapped into IPv6 counts as IPv4. The library alone would also take `127.1` and `0x7f000001`. */
function parseAddress(library: Library, text: string): Address | undefined {
  const version = text.length > MAX_ADDRESS_LENGTH ? 0 : isIP(text);
  if (version === 0) return undefined;
  if (version === 4) return new library.IPv4(text.split(".").map(Number));
  const zone = text.indexOf("%");
  const bare = zone < 0 ? text : text.slice(0, zone);
  // The library reads the obsolete `::1.2.3.4` as `::ffff:1.2.3.4`, which is another address.
  return library.process(/^::\d+\./.test(bare) ? `0${bare}` : bare);
}
