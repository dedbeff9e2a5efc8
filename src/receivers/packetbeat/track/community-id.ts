import { communityIdOf } from "../../../protocols/community-id.js";
import type { Address } from "../decode/packet.js";

/** For ICMP, the ports are the type and the code. */
export function communityId(
  version: number,
  protocol: number,
  source: Address,
  sourcePort: number,
  destination: Address,
  destinationPort: number,
): string {
  return communityIdOf(protocol, bytesOf(version, source), sourcePort, bytesOf(version, destination), destinationPort);
}

function bytesOf(version: number, address: Address): Buffer {
  const bytes = Buffer.allocUnsafe(version === 4 ? 4 : 16);
  for (let at = 0; at < bytes.length; at += 4) bytes.writeInt32BE(address[at / 4] as number, at);
  return bytes;
}
