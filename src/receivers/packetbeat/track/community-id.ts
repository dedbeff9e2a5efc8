import { hash } from "node:crypto";
import { type Address, ICMP, ICMP6, TCP, UDP } from "../decode/packet.js";

/** Types of ICMP message that answer each other, pair by pair. */
const ICMP_PAIRS: readonly number[] = [8, 0, 10, 9, 13, 14, 15, 16, 17, 18];
const ICMP6_PAIRS: readonly number[] = [128, 129, 130, 131, 133, 134, 135, 136, 139, 140, 144, 145];

/** Version 1 of the Community ID, with the seed 0. For ICMP, the ports are the type and the code. */
export function communityId(
  version: number,
  protocol: number,
  source: Address,
  sourcePort: number,
  destination: Address,
  destinationPort: number,
): string {
  const pairs = protocol === ICMP ? ICMP_PAIRS : protocol === ICMP6 ? ICMP6_PAIRS : undefined;
  const position = pairs?.indexOf(sourcePort) ?? -1;
  const otherPort = pairs?.[position ^ 1] ?? destinationPort;
  let order = 0;
  for (let word = 0; word < 4 && order === 0; word++) {
    order = ((source[word] as number) >>> 0) - ((destination[word] as number) >>> 0);
  }
  const inOrder = (pairs !== undefined && position < 0) || (order || sourcePort - otherPort) < 0;
  const size = version === 4 ? 4 : 16;
  const hasPorts = pairs !== undefined || protocol === TCP || protocol === UDP;
  const bytes = Buffer.allocUnsafe(2 * size + (hasPorts ? 8 : 4));
  bytes.writeUInt16BE(0);
  for (let word = 0; word < size / 4; word++) {
    bytes.writeInt32BE((inOrder ? source : destination)[word] as number, 2 + 4 * word);
    bytes.writeInt32BE((inOrder ? destination : source)[word] as number, 2 + size + 4 * word);
  }
  const at = bytes.writeUInt16BE(protocol << 8, 2 + 2 * size);
  if (hasPorts) {
    bytes.writeUInt16BE(inOrder ? sourcePort : otherPort, at);
    bytes.writeUInt16BE(inOrder ? otherPort : sourcePort, at + 2);
  }
  return `1:${hash("sha1", bytes, "base64")}`;
}
