import { hash } from "node:crypto";
import { Timestamp } from "../../../component/timestamp.js";
import { type Fields, share, type Value } from "../../../component/value.js";
import { addressText, macText } from "../decode/addresses.js";
import { ICMP, ICMP6, type Packet, transportName } from "../decode/packet.js";
import { NETWORK_CATEGORY, nanosBetween } from "../events.js";
import type { FlowSettings } from "../protocol.js";
import { communityId } from "./community-id.js";
import type { Timed, Timers } from "./timers.js";
import { Tuple, TupleTable } from "./tuple-table.js";

const FLOW_BYTES = 700;
const ONGOING: Value[] = share(["connection"]);
const ENDED: Value[] = share(["connection", "end"]);

export interface FlowSurroundings {
  readonly timers: Timers;
  now(): number;
  shown(time: Timestamp): Timestamp;
  count(name: string): void;
  report(fields: Fields): void;
}

class Flow extends Tuple implements Timed {
  readonly sourceMac: number;
  readonly destinationMac: number;
  readonly vlan: number;
  readonly innerVlan: number;
  /** The first packet's type and code, for ICMP. */
  readonly icmp: number | undefined;
  readonly start: Timestamp;
  endSeconds = 0;
  endNanos = 0;
  activeAt = 0;
  sourcePackets = 0;
  sourceBytes = 0;
  destinationPackets = 0;
  destinationBytes = 0;
  dueAt = 0;
  timerIndex = -1;
  readonly #flows: Flows;

  constructor(packet: Packet, flows: Flows) {
    super(packet, true);
    this.sourceMac = packet.sourceMac;
    this.destinationMac = packet.destinationMac;
    this.vlan = packet.vlan;
    this.innerVlan = packet.innerVlan;
    const isIcmp = packet.protocol === ICMP || packet.protocol === ICMP6;
    this.icmp = isIcmp ? packet.bytes.readUInt16BE(packet.start) : undefined;
    this.start = packet.time();
    this.#flows = flows;
  }

  override wayOf(packet: Packet): number {
    if (packet.vlan !== this.vlan || packet.innerVlan !== this.innerVlan) return 0;
    const forward = packet.sourceMac === this.sourceMac && packet.destinationMac === this.destinationMac;
    const backward = packet.sourceMac === this.destinationMac && packet.destinationMac === this.sourceMac;
    const way = super.wayOf(packet);
    // Without IP, the addresses above are the same both ways.
    if (way !== 0 && this.version === 0) return forward ? 1 : backward ? -1 : 0;
    return (way > 0 ? forward : backward) ? way : 0;
  }

  wake(): void {
    this.#flows.review(this);
  }
}

/** Counts the packets and bytes between two ends, and reports them at each period and when they fall silent. */
export class Flows {
  readonly #table = new TupleTable<Flow>();
  readonly #settings: FlowSettings;
  readonly #maxFlows: number;
  readonly #around: FlowSurroundings;
  /** The periods count from the first packet. */
  #origin: number | undefined;

  constructor(settings: FlowSettings, maxBytes: number, around: FlowSurroundings) {
    this.#settings = settings;
    this.#maxFlows = Math.max(1, Math.floor(maxBytes / FLOW_BYTES));
    this.#around = around;
  }

  get size(): number {
    return this.#table.size;
  }

  get held(): number {
    return this.#table.size * FLOW_BYTES;
  }

  receive(packet: Packet): void {
    if (packet.version === 0 && packet.sourceMac < 0) return;
    const table = this.#table;
    const key = table.hashOf(
      packet,
      (packet.sourceMac ^ packet.destinationMac) + packet.vlan + 4096 * packet.innerVlan,
    );
    const now = this.#around.now();
    let flow = table.find(packet, key);
    const fromSource = flow === undefined || table.fromFirst;
    if (flow === undefined) {
      flow = new Flow(packet, this);
      this.#origin ??= now;
      flow.activeAt = now;
      table.add(flow, key);
      this.#schedule(flow, now);
    }
    flow.activeAt = now;
    flow.endSeconds = packet.seconds;
    flow.endNanos = packet.nanos;
    if (fromSource) {
      flow.sourcePackets += packet.frames;
      flow.sourceBytes += packet.wireLength;
    } else {
      flow.destinationPackets += packet.frames;
      flow.destinationBytes += packet.wireLength;
    }
    if (table.size > this.#maxFlows) this.#evict();
  }

  review(flow: Flow): void {
    const now = this.#around.now();
    if (flow.activeAt + this.#settings.timeoutMs <= now) {
      this.#end(flow);
      return;
    }
    // It also wakes when it would have timed out, had no more packets come.
    if (this.#periodAfter(now - 0.01) <= now) this.#report(flow, false);
    this.#schedule(flow, now);
  }

  /** Ends every flow, the oldest first, and pauses after each. */
  *endAll(): Generator<void> {
    const byStart = ({ start: one }: Flow, { start: other }: Flow): number =>
      one.seconds - other.seconds || one.nanos - other.nanos;
    for (const flow of this.#table.entries().sort(byStart)) {
      this.#end(flow);
      yield;
    }
  }

  #periodAfter(time: number): number {
    const { periodMs } = this.#settings;
    if (periodMs === undefined) return Number.POSITIVE_INFINITY;
    const origin = this.#origin ?? 0;
    return origin + periodMs * Math.max(1, Math.floor((time - origin) / periodMs) + 1);
  }

  #schedule(flow: Flow, now: number): void {
    const timeoutAt = flow.activeAt + this.#settings.timeoutMs;
    // The margin covers the rounding of times this large.
    this.#around.timers.wakeBy(flow, Math.min(timeoutAt, Math.max(now + 0.1, this.#periodAfter(now + 0.01))));
  }

  /** A sixteenth at once, so that the sorting is seldom. Their counts are reported, so none is lost. */
  #evict(): void {
    const all = this.#table.entries().sort((one, other) => one.activeAt - other.activeAt);
    for (const flow of all.slice(0, Math.ceil(all.length / 16))) {
      this.#around.count("flows.evicted");
      this.#end(flow);
    }
  }

  #end(flow: Flow): void {
    this.#table.delete(flow);
    this.#around.timers.cancel(flow);
    this.#report(flow, true);
  }

  #report(flow: Flow, final: boolean): void {
    const { version, ipProtocol, firstAddress, firstPort, secondAddress, secondPort, start, icmp } = flow;
    const end = new Timestamp(flow.endSeconds, flow.endNanos);
    const side = (
      mac: number,
      address: Flow["firstAddress"],
      port: number,
      packets: number,
      bytes: number,
    ): Fields => ({
      mac: mac < 0 ? undefined : macText(mac.toString(16).padStart(12, "0")),
      ip: version === 0 ? undefined : addressText(version, address),
      port: port || undefined,
      packets: packets || undefined,
      bytes: bytes || undefined,
    });
    const [from, to] = icmp === undefined ? [firstPort, secondPort] : [icmp >> 8, icmp & 255];
    const community =
      version === 0 ? undefined : communityId(version, ipProtocol, firstAddress, from, secondAddress, to);
    const identity = [
      community,
      flow.sourceMac,
      flow.destinationMac,
      flow.vlan,
      flow.innerVlan,
      start.seconds,
      start.nanos,
    ];
    this.#around.report({
      type: "flow",
      flow: {
        id: hash("sha1", identity.join(), "base64url"),
        final,
        vlan: flow.vlan < 0 ? undefined : flow.innerVlan < 0 ? flow.vlan : [flow.vlan, flow.innerVlan],
      },
      source: side(flow.sourceMac, firstAddress, firstPort, flow.sourcePackets, flow.sourceBytes),
      destination: side(flow.destinationMac, secondAddress, secondPort, flow.destinationPackets, flow.destinationBytes),
      network: {
        type: version === 0 ? undefined : `ipv${version}`,
        transport: transportName(ipProtocol),
        iana_number: version === 0 ? undefined : `${ipProtocol}`,
        community_id: community,
        bytes: flow.sourceBytes + flow.destinationBytes,
        packets: flow.sourcePackets + flow.destinationPackets,
      },
      event: {
        kind: "event",
        category: NETWORK_CATEGORY,
        type: final ? ENDED : ONGOING,
        action: "network_flow",
        dataset: "flow",
        start: this.#around.shown(start),
        end: this.#around.shown(end),
        duration: nanosBetween(start, end),
      },
    });
    if (!this.#settings.deltas) return;
    flow.sourcePackets = flow.sourceBytes = flow.destinationPackets = flow.destinationBytes = 0;
  }
}
