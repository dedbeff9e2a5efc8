import { Timestamp } from "../../../component/timestamp.js";

export const ICMP = 1;
export const TCP = 6;
export const UDP = 17;
export const ICMP6 = 58;
export const SCTP = 132;

export const FIN = 0x01;
export const SYN = 0x02;
export const RST = 0x04;
export const ACK = 0x10;

/** An IPv6 address as four 32-bit words. An IPv4 address is the first, and the others are 0. */
export type Address = [number, number, number, number];

/** The packet in hand. One object serves them all, so whoever needs a part later must copy it. */
export class Packet {
  // What the capture says.
  seconds = 0;
  nanos = 0;
  linkType = 0;
  wireLength = 0;
  /** Holds the frame, or the datagram once its fragments are together. `start` and `end` close in on the payload. */
  bytes: Buffer = Buffer.alloc(0);
  start = 0;
  end = 0;

  // What the decoder finds.
  /** 48 bits, or -1 if the link has none. */
  sourceMac = -1;
  destinationMac = -1;
  /** The outermost tag and the innermost of several, or -1. */
  vlan = -1;
  innerVlan = -1;
  /** 4, 6, or 0 for a frame that is not IP. */
  version = 0;
  readonly source: Address = [0, 0, 0, 0];
  readonly destination: Address = [0, 0, 0, 0];
  protocol = 0;
  sourcePort = 0;
  destinationPort = 0;
  sequence = 0;
  acknowledged = 0;
  flags = 0;
  /** Bytes of the payload that the capture cut off. */
  missing = 0;
  /** How many frames this stands for: all fragments of a datagram count with its last. */
  frames = 1;

  time(): Timestamp {
    return new Timestamp(this.seconds, this.nanos);
  }
}

export function transportName(protocol: number): "tcp" | "udp" | "icmp" | "ipv6-icmp" | undefined {
  if (protocol === TCP) return "tcp";
  if (protocol === UDP) return "udp";
  if (protocol === ICMP) return "icmp";
  return protocol === ICMP6 ? "ipv6-icmp" : undefined;
}
