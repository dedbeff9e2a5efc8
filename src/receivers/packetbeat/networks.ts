import { networkInterfaces } from "node:os";
import { z } from "zod";
import { inNetworks } from "../../component/condition/network.js";
import { converted } from "../../component/options.js";

const MAX_REMEMBERED = 4096;

export type Network = (ip: string) => boolean;

export function networks(): z.ZodType<Network[], string[]> {
  return z.array(z.string().transform(converted((text: string) => inNetworks([text]))));
}

/** Knows which addresses are this host's, and which are inside. */
export class Locality {
  readonly #internal: readonly Network[];
  readonly #inside = new Map<string, boolean>();
  #own = new Set<string>();

  constructor(internal: readonly Network[]) {
    this.#internal = internal;
    this.refresh();
  }

  refresh(): void {
    try {
      this.#own = new Set(
        Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address)),
      );
    } catch {
      // A sandbox may forbid the question. Loopback is still known.
    }
  }

  isOwn(ip: string): boolean {
    return this.#own.has(ip) || ip.startsWith("127.") || ip === "::1";
  }

  /** ECS's `network.direction`: as the network's edge sees it if internal networks are given, otherwise as the host. */
  direction(source: string, destination: string): string {
    if (this.#internal.length === 0)
      return this.isOwn(destination) ? "ingress" : this.isOwn(source) ? "egress" : "unknown";
    if (this.#isInside(source)) return this.#isInside(destination) ? "internal" : "outbound";
    return this.#isInside(destination) ? "inbound" : "external";
  }

  #isInside(text: string): boolean {
    let inside = this.#inside.get(text);
    if (inside === undefined) {
      inside = this.#internal.some((contains) => contains(text));
      if (this.#inside.size >= MAX_REMEMBERED) this.#inside.clear();
      this.#inside.set(text, inside);
    }
    return inside;
  }
}
