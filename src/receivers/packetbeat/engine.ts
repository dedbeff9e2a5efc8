import type { Transaction } from "../../component/analyzer.js";
import { describeError } from "../../component/errors.js";
import type { ReceiverContext } from "../../component/receiver.js";
import type { Fields } from "../../component/value.js";
import { decode } from "./decode/decoder.js";
import { Fragments } from "./decode/fragments.js";
import type { Packet } from "./decode/packet.js";
import { EventMaker } from "./events.js";
import { Locality } from "./networks.js";
import type { PacketbeatOptions } from "./options.js";
import { Outbox } from "./outbox.js";
import type { Roster } from "./roster.js";
import type { Conversation } from "./track/conversation.js";
import { Tracker } from "./track/tracker.js";

const BATCH = 512;
const WARNING_INTERVAL_MS = 10_000;

/** Turns packets into events. All its time is the capture's, so a file gives the same events however fast it is read. */
export class Engine {
  readonly #context: Pick<ReceiverContext, "count" | "logger">;
  readonly #outbox = new Outbox();
  readonly #events: EventMaker;
  readonly #fragments: Fragments;
  readonly #tracker: Tracker;
  readonly #warnedAt = new Map<string, number>();
  #packets = 0;
  #peakBytes = 0;

  constructor(
    options: PacketbeatOptions,
    { protocols }: Pick<Roster, "protocols" | "flows">,
    context: Pick<ReceiverContext, "count" | "logger">,
  ) {
    const { max_memory: memory, interfaces } = options.packetbeat;
    const { count } = context;
    this.#context = context;
    this.#events = new EventMaker(options, new Locality(interfaces.flatMap((one) => one.internal_networks ?? [])));
    this.#fragments = new Fragments(memory / 16, count);
    this.#tracker = new Tracker(protocols, (memory * 15) / 16, {
      count,
      report: (conversation, transaction) => this.#report(conversation, transaction),
      failed: (conversation, error) => this.#failed(conversation, error),
    });
  }

  receive(packet: Packet): void {
    this.#packets++;
    this.#tracker.advance(packet.seconds * 1000 + packet.nanos / 1e6);
    const decoded = decode(packet, this.#fragments);
    if (decoded === "whole") this.#tracker.receive(packet);
    else if (decoded === "malformed") this.#context.count("packets.malformed");
    this.#peakBytes = Math.max(this.#peakBytes, this.#tracker.held + this.#fragments.held);
  }

  /** Resolves when the queue has taken the events so far. */
  async publish(): Promise<void> {
    this.#context.count("packets.read", this.#packets);
    this.#packets = 0;
    await this.#outbox.send();
  }

  /** Reports all that is unfinished. */
  async finish(): Promise<void> {
    this.#fragments.flush();
    for (const _ of this.#tracker.endAll()) if (this.#outbox.size >= BATCH) await this.publish();
    await this.publish();
  }

  status(): Fields {
    const held = this.#tracker.held + this.#fragments.held;
    return { connections: this.#tracker.size, memory_bytes: held, peak_memory_bytes: this.#peakBytes };
  }

  #report(conversation: Conversation, transaction: Transaction): void {
    const event = this.#events.make(conversation, transaction);
    if (event === undefined) conversation.count("ignored_outgoing");
    else this.#outbox.add(conversation.protocol.publish, event);
  }

  #failed(conversation: Conversation, error: unknown): void {
    const { protocol, client, server, reliable } = conversation;
    conversation.count(reliable ? "bad_streams" : "bad_datagrams");
    this.#warn(protocol.type, () => {
      const what = `${reliable ? "stream" : "datagram"} between ${client.ip} port ${client.port} and ${server.ip} port ${server.port}`;
      return `dropped a bad ${protocol.type} ${what}: ${describeError(error)}`;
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
