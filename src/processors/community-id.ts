import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { z } from "zod";
import { fieldPath } from "../component/options.js";
import { defineProcessor } from "../component/processor.js";
import type { Value } from "../component/value.js";
import { communityIdOf, hasPorts, ICMP, ICMP6, SCTP, TCP, UDP } from "../protocols/community-id.js";
import { putField } from "./field-editor.js";

const PROTOCOLS: ReadonlyMap<string, number> = new Map([
  ["icmp", ICMP],
  ["igmp", 2],
  ["tcp", TCP],
  ["udp", UDP],
  ["rsvp", 46],
  ["gre", 47],
  ["ipv6-icmp", ICMP6],
  ["icmpv6", ICMP6],
  ["eigrp", 88],
  ["ospf", 89],
  ["pim", 103],
  ["sctp", SCTP],
]);

export const communityId = defineProcessor({
  type: "community_id",
  schema: z.strictObject({
    fields: z
      .strictObject({
        source_ip: fieldPath().prefault("source.ip").describe("The source's address."),
        source_port: fieldPath().prefault("source.port").describe("The source's port."),
        destination_ip: fieldPath().prefault("destination.ip").describe("The destination's address."),
        destination_port: fieldPath().prefault("destination.port").describe("The destination's port."),
        iana_number: fieldPath().prefault("network.iana_number").describe("The protocol's number."),
        transport: fieldPath().prefault("network.transport").describe("The protocol's name, if it has no number."),
        icmp_type: fieldPath().prefault("icmp.type").describe("The ICMP type."),
        icmp_code: fieldPath().prefault("icmp.code").describe("The ICMP code."),
      })
      .prefault({})
      .describe("Where the parts of the flow are."),
    target: fieldPath().prefault("network.community_id").describe("Where the id goes, unless that field exists."),
    seed: z.int().min(0).max(65_535).default(0).describe("Goes into every hash."),
  }),
  create: ({ fields, target, seed }) => ({
    process(event) {
      if (event.has(target)) return event;
      const from = addressOf(event.get(fields.source_ip));
      const to = addressOf(event.get(fields.destination_ip));
      const protocol = protocolOf(event.get(fields.iana_number)) ?? protocolOf(event.get(fields.transport));
      if (from === undefined || to === undefined || protocol === undefined) return event;
      const ported = hasPorts(protocol);
      let [fromPort, toPort]: (number | undefined)[] = [];
      if (ported || protocol === ICMP || protocol === ICMP6) {
        fromPort = wholeNumber(event.get(ported ? fields.source_port : fields.icmp_type), ported ? 65_535 : 255);
        toPort = wholeNumber(event.get(ported ? fields.destination_port : fields.icmp_code), ported ? 65_535 : 255);
      }
      if (fromPort === undefined || toPort === undefined) {
        if (ported) return event;
        fromPort = toPort = 0;
      }
      putField(event, target, communityIdOf(protocol, from, fromPort, to, toPort, seed));
      return event;
    },
  }),
});

function addressOf(value: Value | undefined): Buffer | undefined {
  if (typeof value !== "string" || value.length > 45 || value.includes("%")) return undefined;
  const version = isIP(value);
  if (version === 0) return undefined;
  return Buffer.from(version === 4 ? value.split(".").map(Number) : ipaddr.process(value).toByteArray());
}

function protocolOf(value: Value | undefined): number | undefined {
  return wholeNumber(value, 255) ?? (typeof value === "string" ? PROTOCOLS.get(value.toLowerCase()) : undefined);
}

function wholeNumber(value: Value | undefined, max: number): number | undefined {
  const number = typeof value === "string" && /^\d{1,5}$/.test(value) ? Number(value) : value;
  return typeof number === "number" && Number.isInteger(number) && number >= 0 && number <= max ? number : undefined;
}
