import type { Transaction } from "../../component/analyzer.js";
import { describeError } from "../../component/errors.js";
import { LogEvent } from "../../component/event.js";
import type { ReceiverContext } from "../../component/receiver.js";
import { Timestamp } from "../../component/timestamp.js";
import type { Fields } from "../../component/value.js";
import { decode } from "./decode/decoder.js";
import { Fragments } from "./decode/fragments.js";
import type { Packet } from "./decode/packet.js";
import { EventMaker } from "./events.js";
import { Locality } from "./networks.js";
import type { PacketbeatOptions } from "./options.js";
import { Outbox } from "./outbox.js";
import { ProcessMatcher } from "./processes.js";
import type { FlowSettings } from "./protocol.js";
import type { Roster } from "./roster.js";
import type { Conversation } from "./track/conversation.js";
import { Flows } from "./track/flows.js";
import { Tracker } from "./track/tracker.js";

const WARNING_INTERVAL_MS = 10_000;
/** Time that runs back by less is packets out of order. By more, it is a clock that was set, or captures joined. */
const MAX_DISORDER_MS = 60_000;
/** The shares of `max_memory`. Connections have the rest. */
const [FRAGMENTS_SHARE, FLOWS_SHARE] = [1 / 16, 1 / 4];

type Context = Pick<ReceiverContext, "count" | "logger">;

/** Turns packets into events. All its time is the capture's, so a file gives the same events however fast it is read. */
export class Engine {
  readonly locality: Locality;
  readonly #context: Context;
  readonly #outbox: Outbox;
  readonly #events: EventMaker;
  readonly #fragments: Fragments;
  readonly #tracker: Tracker;
  readonly #flows: Flows | undefined;
  readonly #warnedAt = new Map<string, number>();
  /** What is added to the capture's time, so that the clock never runs back. */
  #clockOffset = 0;
  #packets = 0;
  #peakBytes = 0;

  constructor(options: PacketbeatOptions, { protocols, flows }: Pick<Roster, "protocols" | "flows">, context: Context) {
    const { max_memory: memory, interfaces, procs } = options.packetbeat;
    const { count } = context;
    this.locality = new Locality(interfaces.flatMap((one) => one.internal_networks ?? []));
    this.#context = context;
    const matches = procs.enabled && process.platform === "linux";
    this.#outbox = new Outbox(matches ? new ProcessMatcher(procs.monitored, this.locality) : undefined);
    this.#events = new EventMaker(options, this.locality);
    this.#fragments = new Fragments(memory * FRAGMENTS_SHARE, count);
    this.#tracker = new Tracker(protocols, memory * (1 - FRAGMENTS_SHARE - (flows ? FLOWS_SHARE : 0)), {
      count,
      report: (conversation, transaction) => this.#report(conversation, transaction),
      failed: (conversation, error) => this.#failed(conversation, error),
      evicted: () => this.#warn("memory", () => "connections are being dropped to stay within packetbeat.max_memory"),
      mustPause: () => this.#outbox.full,
    });
    this.#flows = flows && this.#makeFlows(flows, memory * FLOWS_SHARE);
  }

  /** Returns false, and leaves the packet alone, if the events so far must be published first. */
  receive(packet: Packet): boolean {
    if (this.#outbox.full || !this.#advance(packet.seconds * 1000 + packet.nanos / 1e6)) return false;
    this.#packets++;
    const decoded = decode(packet, this.#fragments);
    if (decoded === "whole") {
      this.#tracker.receive(packet);
      this.#flows?.receive(packet);
    } else if (decoded === "malformed") {
      this.#context.count("packets.malformed");
    } else if (decoded === "unknown link") {
      this.#context.count("packets.unknown_link");
      this.#warn("link", () => `packets of the link type ${packet.linkType} cannot be decoded, and are skipped`);
    }
    this.#peakBytes = Math.max(this.#peakBytes, this.#held);
    return true;
  }

  /** No packet came before this time. */
  async passTime(millis: number): Promise<void> {
    while (!this.#advance(millis)) await this.publish();
    await this.publish();
  }

  /** Resolves when the queue has taken the events so far. */
  publish(): Promise<void> {
    if (this.#packets > 0) this.#context.count("packets.read", this.#packets);
    this.#packets = 0;
    return this.#outbox.send();
  }

  /** Reports all that is unfinished. */
  async finish(): Promise<void> {
    this.#fragments.flush();
    for (const ending of [this.#tracker.endAll(), this.#flows?.endAll() ?? []]) {
      for (const _ of ending) if (this.#outbox.full) await this.publish();
    }
    await this.publish();
  }

  status(): Fields {
    const [connections, flows] = [this.#tracker.size, this.#flows?.size];
    return { connections, flows, memory_bytes: this.#held, peak_memory_bytes: this.#peakBytes };
  }

  get #held(): number {
    return this.#tracker.held + this.#fragments.held + (this.#flows?.held ?? 0);
  }

  #advance(millis: number): boolean {
    const { now } = this.#tracker;
    if (millis + this.#clockOffset < now - MAX_DISORDER_MS) this.#clockOffset = now - millis;
    return this.#tracker.advance(millis + this.#clockOffset);
  }

  #makeFlows(settings: FlowSettings, maxBytes: number): Flows {
    const shown = (time: Timestamp): Timestamp => this.#events.shown(time);
    const now = (): number => this.#tracker.now;
    const report = (fields: Fields): void =>
      this.#outbox.add(settings.publish, new LogEvent(fields, shown(Timestamp.fromMillis(now() - this.#clockOffset))));
    return new Flows(settings, maxBytes, {
      timers: this.#tracker.timers,
      count: this.#context.count,
      now,
      shown,
      report,
    });
  }

  #report(conversation: Conversation, transaction: Transaction): void {
    const event = this.#events.make(conversation, transaction);
    if (event === undefined) conversation.count("ignored_outgoing");
    else this.#outbox.add(conversation.protocol.publish, event);
  }

  #failed(conversation: Conversation, error: unknown): void {
    const { protocol, client, server, reliable } = conversation;
    const what = reliable ? "stream" : "datagram";
    conversation.count(`bad_${what}s`);
    this.#warn(protocol.type, () => {
      const ends = [client, server].map(({ ip, port }) => (port === 0 ? ip : `${ip} port ${port}`));
      return `dropped a bad ${protocol.type} ${what} between ${ends.join(" and ")}: ${describeError(error)}`;
    });
  }

  /** One warning in a while stands for all of its kind, which the counters show. */
  #warn(kind: string, message: () => string): void {
    const now = performance.now();
    if (now - (this.#warnedAt.get(kind) ?? Number.NEGATIVE_INFINITY) < WARNING_INTERVAL_MS) return;
    this.#warnedAt.set(kind, now);
    this.#context.logger.warn(message());
  }
}
