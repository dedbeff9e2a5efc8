import { readFile } from "node:fs/promises";

const [UP, REJECT] = [0x1, 0x200];

/** The kernel's routing tables, and which of their columns hold what. */
const TABLES = Object.freeze({
  ipv4: { file: "/proc/net/route", device: 0, prefix: 7, flags: 3, metric: 6, radix: 10 },
  ipv6: { file: "/proc/net/ipv6_route", device: 9, prefix: 1, flags: 8, metric: 5, radix: 16 },
});

/** The device that `default_route`, `default_route_ipv4` or `default_route_ipv6` stands for. Other names stay. */
export async function followDefaultRoute(name: string): Promise<string> {
  const match = /^default_route(?:_(ipv[46]))?$/.exec(name);
  if (match === null) return name;
  if (process.platform !== "linux") throw new Error(`the device ${name} needs Linux; name the device itself`);
  for (const [version, { file, device, prefix, flags, metric, radix }] of Object.entries(TABLES)) {
    if ((match[1] ?? version) !== version) continue;
    const lines = (await readFile(file, "latin1").catch(() => "")).split("\n");
    const [best] = lines
      .map((line) => line.trim().split(/\s+/))
      .filter((route) => /^0+$/.test(route[prefix] ?? "") && (Number(`0x${route[flags]}`) & (UP | REJECT)) === UP)
      .sort((one, other) => Number.parseInt(`${one[metric]}`, radix) - Number.parseInt(`${other[metric]}`, radix));
    if (best?.[device] !== undefined) return best[device];
  }
  throw new Error(`cannot capture on ${name}: this host has no such route`);
}
