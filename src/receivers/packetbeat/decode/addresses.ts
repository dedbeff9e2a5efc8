import type { Address } from "./packet.js";

export function sameAddress(one: Address, other: Address): boolean {
  return one[0] === other[0] && one[1] === other[1] && one[2] === other[2] && one[3] === other[3];
}

export function copyAddress(address: Address): Address {
  return [address[0], address[1], address[2], address[3]];
}

/** An IPv6 address is written as RFC 5952 asks. */
export function addressText(version: number, address: Address): string {
  if (version === 4) return dotted(address[0]);
  if (address[0] === 0 && address[1] === 0 && address[2] === 0xffff) return `::ffff:${dotted(address[3])}`;
  const groups = address.flatMap((word) => [(word >>> 16).toString(16), (word & 0xffff).toString(16)]);
  let [best, bestLength] = [0, 0];
  for (let index = 0, run = 0; index < 8; index++) {
    run = groups[index] === "0" ? run + 1 : 0;
    if (run > bestLength) [best, bestLength] = [index + 1 - run, run];
  }
  if (bestLength < 2) return groups.join(":");
  return `${groups.slice(0, best).join(":")}::${groups.slice(best + bestLength).join(":")}`;
}

export function ipv4At(bytes: Buffer, at: number): string {
  return dotted(bytes.readInt32BE(at));
}

export function ipv6At(bytes: Buffer, at: number): string {
  const word = (index: number): number => bytes.readInt32BE(at + 4 * index);
  return addressText(6, [word(0), word(1), word(2), word(3)]);
}

/** As ECS writes a hardware address: `00-0B-82-01-FC-42`. */
export function macText(hex: string): string {
  return hex.toUpperCase().replace(/..(?!$)/g, "$&-");
}

function dotted(word: number): string {
  return `${word >>> 24}.${(word >>> 16) & 255}.${(word >>> 8) & 255}.${word & 255}`;
}
