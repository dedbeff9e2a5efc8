import { z } from "zod";
import { size } from "../../component/options.js";
import { networks } from "./networks.js";

export function packetbeatOptions() {
  const interfaces = z.strictObject({
    file: z.string().min(1).optional().describe("A pcap or pcapng file to read instead of a device."),
    device: z
      .string()
      .min(1)
      .default("any")
      .describe(
        "The device to capture on, its number in `bulkhead devices`, or `default_route` (Linux; also with `_ipv4` or `_ipv6`).",
      ),
    type: z.enum(["pcap", "af_packet"]).default("pcap").describe("Both mean libpcap, which maps memory on Linux."),
    snaplen: z.int().min(64).max(262_144).default(262_144).describe("The bytes that are captured of each packet."),
    buffer_size_mb: z.int().min(1).max(2047).default(30).describe("The kernel's buffer, which takes up bursts."),
    bpf_filter: z.string().optional().describe("Replaces the filter that is made from the ports."),
    with_vlans: z.boolean().default(false).describe("Makes that filter match packets with VLAN tags too."),
    internal_networks: networks()
      .optional()
      .describe("CIDR blocks, or `private`, `loopback` and the like, that decide `network.direction`."),
    tcpdump: z.string().min(1).default("tcpdump").describe("The program that captures: a path, or a name in `PATH`."),
  });
  const procs = z.strictObject({
    enabled: z.boolean().default(false).describe("Adds the local processes that own a connection's ends. Linux only."),
    monitored: z
      .array(
        z.strictObject({
          process: z.string().min(1).describe("The name that such a process gets."),
          cmdline_grep: z.string().min(1).describe("Text that its command line contains."),
        }),
      )
      .default([]),
  });
  return z.strictObject({
    packetbeat: z
      .strictObject({
        interfaces: z
          .union([interfaces, z.array(interfaces).min(1)])
          .transform((given) => [given].flat())
          .prefault({}),
        file: z.string().min(1).optional().describe("Like `interfaces.file`, and wins over it; `-I` sets it."),
        procs: procs.prefault({}),
        ignore_outgoing: z.boolean().default(false).describe("Leaves out transactions from this host to another."),
        max_memory: size()
          .refine((bytes) => bytes >= 2 ** 20, "must be at least 1MiB")
          .prefault("128MiB")
          .describe("The most that connections, fragments and flows may hold together."),
      })
      .prefault({}),
    timestamp: z
      .strictObject({
        precision: z
          .enum(["millisecond", "microsecond", "nanosecond"])
          .default("millisecond")
          .describe("Of `@timestamp`, `event.start` and `event.end`."),
      })
      .prefault({}),
  });
}

export type PacketbeatOptions = z.output<ReturnType<typeof packetbeatOptions>>;
export type InterfaceOptions = PacketbeatOptions["packetbeat"]["interfaces"][number];
