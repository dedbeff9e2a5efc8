import type { Fragments } from "./fragments.js";
import { type Address, ICMP, ICMP6, type Packet, SCTP, TCP, UDP } from "./packet.js";

/** `whole`: the packet's fields are set, as far as its protocols are known. `fragment`: it waits for the others. */
export type Decoded = "whole" | "fragment" | "malformed" | "unknown link";

const [IPV4, IPV6] = [0x0800, 0x86dd];
const [HOP_BY_HOP, ROUTING, FRAGMENT, AUTHENTICATION, DESTINATION_OPTIONS] = [0, 43, 44, 51, 60];

/** Reads the headers of a frame. Checksums are not checked: offloading leaves them wrong in most local captures. */
export function decode(packet: Packet, fragments: Fragments): Decoded {
  const { bytes, start, end } = packet;
  const cut = Math.max(0, packet.wireLength - (end - start));
  packet.sourceMac = packet.destinationMac = packet.vlan = packet.innerVlan = -1;
  packet.version = packet.protocol = packet.sourcePort = packet.destinationPort = packet.missing = 0;
  packet.frames = 1;
  let type: number;
  let at: number;
  switch (packet.linkType) {
    case 1: // Ethernet
      at = start + 14;
      if (at > end) return "malformed";
      packet.destinationMac = mac(bytes, start);
      packet.sourceMac = mac(bytes, start + 6);
      type = uint16(bytes, start + 12);
      break;
    case 113: // Linux cooked
      at = start + 16;
      type = uint16(bytes, start + 14);
      break;
    case 276: // Linux cooked, version 2
      at = start + 20;
      type = uint16(bytes, start);
      break;
    case 0: // BSD loopback, whose numbers for the family differ by system and byte order
    case 108:
      at = start + 4;
      type = typeByVersion(bytes, at);
      break;
    case 12: // Raw IP
    case 14:
    case 101:
    case 228:
    case 229:
      at = start;
      type = typeByVersion(bytes, at);
      break;
    default:
      return "unknown link";
  }
  for (; (type === 0x8100 || type === 0x88a8 || type === 0x9100) && at <= end; at += 4) {
    if (packet.vlan < 0) packet.vlan = uint16(bytes, at) & 0xfff;
    else packet.innerVlan = uint16(bytes, at) & 0xfff;
    type = uint16(bytes, at + 2);
  }
  if (at > end) return "malformed";
  packet.start = at;
  if (type === IPV4) return ipv4(packet, cut, fragments);
  if (type === IPV6) return ipv6(packet, cut, fragments);
  packet.source.fill(0);
  packet.destination.fill(0);
  return "whole";
}

function ipv4(packet: Packet, cut: number, fragments: Fragments): Decoded {
  const { bytes, start, end } = packet;
  const headerSize = ((bytes[start] as number) & 15) * 4;
  if (headerSize < 20 || start + headerSize > end || (bytes[start] as number) >> 4 !== 4) return "malformed";
  // Segmentation offload leaves the length 0.
  const size = uint16(bytes, start + 2) || end - start + cut;
  if (size < headerSize) return "malformed";
  packet.version = 4;
  packet.protocol = bytes[start + 9] as number;
  setAddress(packet.source, int32(bytes, start + 12), 0, 0, 0);
  setAddress(packet.destination, int32(bytes, start + 16), 0, 0, 0);
  narrow(packet, start + headerSize, start + size);
  const fragment = uint16(bytes, start + 6) & 0x3fff;
  if (fragment !== 0 && !fragments.add(packet, uint16(bytes, start + 4), (fragment & 0x1fff) * 8, fragment >= 0x2000)) {
    return "fragment";
  }
  return transport(packet);
}

function ipv6(packet: Packet, cut: number, fragments: Fragments): Decoded {
  const { bytes, start, end } = packet;
  if (start + 40 > end || (bytes[start] as number) >> 4 !== 6) return "malformed";
  packet.version = 6;
  packet.protocol = bytes[start + 6] as number;
  readIpv6(packet.source, bytes, start + 8);
  readIpv6(packet.destination, bytes, start + 24);
  // A jumbogram has the length 0.
  const size = uint16(bytes, start + 4);
  narrow(packet, start + 40, size === 0 ? end + cut : start + 40 + size);
  for (let reassembled = false; ; ) {
    const { protocol, bytes: header, start: at } = packet;
    const plain = protocol === HOP_BY_HOP || protocol === ROUTING || protocol === DESTINATION_OPTIONS;
    if (!plain && protocol !== FRAGMENT && protocol !== AUTHENTICATION) return transport(packet);
    if (at + 8 > packet.end) return "malformed";
    const length = header[at + 1] as number;
    packet.protocol = header[at] as number;
    packet.start += plain ? 8 * length + 8 : protocol === FRAGMENT ? 8 : 4 * length + 8;
    if (packet.start > packet.end) return "malformed";
    const fragment = protocol === FRAGMENT ? uint16(header, at + 2) & 0xfff9 : 0;
    if (fragment === 0) continue;
    if (reassembled) return "malformed";
    if (!fragments.add(packet, int32(header, at + 4), fragment & 0xfff8, (fragment & 1) === 1)) return "fragment";
    reassembled = true;
  }
}

function transport(packet: Packet): Decoded {
  const { bytes, start, end, protocol } = packet;
  if (protocol === TCP) {
    const headerSize = ((bytes[start + 12] as number) >> 4) * 4;
    if (start + 20 > end || headerSize < 20 || start + headerSize > end + packet.missing) return "malformed";
    packet.sequence = int32(bytes, start + 4);
    packet.acknowledged = int32(bytes, start + 8);
    packet.flags = bytes[start + 13] as number;
    packet.start = Math.min(end, start + headerSize);
    packet.missing -= start + headerSize - packet.start;
  } else if (protocol === UDP) {
    if (start + 8 > end) return "malformed";
    const size = uint16(bytes, start + 4) || end - start + packet.missing;
    if (size < 8) return "malformed";
    narrow(packet, start + 8, start + size);
  } else if (protocol !== SCTP || start + 4 > end) {
    return (protocol === ICMP || protocol === ICMP6) && start + 4 > end ? "malformed" : "whole";
  }
  packet.sourcePort = uint16(bytes, start);
  packet.destinationPort = uint16(bytes, start + 2);
  return "whole";
}

/** Leaves out a header and the link's padding. */
function narrow(packet: Packet, start: number, end: number): void {
  packet.start = start;
  packet.missing = Math.max(0, end - packet.end);
  packet.end = end - packet.missing;
}

function typeByVersion(bytes: Buffer, at: number): number {
  const version = (bytes[at] as number) >> 4;
  return version === 4 ? IPV4 : version === 6 ? IPV6 : 0;
}

function readIpv6(address: Address, bytes: Buffer, at: number): void {
  setAddress(address, int32(bytes, at), int32(bytes, at + 4), int32(bytes, at + 8), int32(bytes, at + 12));
}

function setAddress(address: Address, first: number, second: number, third: number, fourth: number): void {
  address[0] = first;
  address[1] = second;
  address[2] = third;
  address[3] = fourth;
}

// Unlike Buffer's methods, these do not throw beyond the end: the callers check their bounds once for each header.
function uint16(bytes: Buffer, at: number): number {
  return ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
}

function int32(bytes: Buffer, at: number): number {
  return (uint16(bytes, at) << 16) | uint16(bytes, at + 2);
}

function mac(bytes: Buffer, at: number): number {
  return uint16(bytes, at) * 2 ** 32 + (int32(bytes, at + 2) >>> 0);
}
