import { hash } from "node:crypto";

export const [ICMP, TCP, UDP, ICMP6, SCTP] = [1, 6, 17, 58, 132];

/** Types of ICMP message that answer each other, pair by pair. */
const ICMP_PAIRS: readonly number[] = [8, 0, 10, 9, 13, 14, 15, 16, 17, 18];
const ICMP6_PAIRS: readonly number[] = [128, 129, 130, 131, 133, 134, 135, 136, 139, 140, 144, 145];

export function hasPorts(protocol: number): boolean {
  return protocol === TCP || protocol === UDP || protocol === SCTP;
}

/** Version 1 of the Community ID. For ICMP, the ports are the type and the code; other protocols may have none. */
export function communityIdOf(
  protocol: number,
  source: Buffer,
  sourcePort: number,
  destination: Buffer,
  destinationPort: number,
  seed = 0,
): string {
  const pairs = protocol === ICMP ? ICMP_PAIRS : protocol === ICMP6 ? ICMP6_PAIRS : undefined;
  const position = pairs?.indexOf(sourcePort) ?? -1;
  const otherPort = pairs?.[position ^ 1] ?? destinationPort;
  const oneWay = pairs !== undefined && position < 0;
  const inOrder = oneWay || (source.compare(destination) || sourcePort - otherPort) < 0;
  const size = source.length + destination.length;
  const bytes = Buffer.allocUnsafe(size + (pairs !== undefined || hasPorts(protocol) ? 8 : 4));
  bytes.writeUInt16BE(seed);
  bytes.set(source, inOrder ? 2 : 2 + destination.length);
  bytes.set(destination, inOrder ? 2 + source.length : 2);
  const at = bytes.writeUInt16BE(protocol << 8, 2 + size);
  if (at < bytes.length) {
    bytes.writeUInt16BE(inOrder ? sourcePort : otherPort, at);
    bytes.writeUInt16BE(inOrder ? otherPort : sourcePort, at + 2);
  }
  return `1:${hash("sha1", bytes, "base64")}`;
}
