import type { Transaction } from "../../../component/analyzer.js";
import { ACK, ICMP, ICMP6, type Packet, RST, SYN, TCP, UDP } from "../decode/packet.js";
import type { Protocol } from "../protocol.js";
import { ClosedConnections } from "./closed.js";
import type { Conversation, Surroundings } from "./conversation.js";
import { DatagramExchange } from "./datagrams.js";
import { TcpConnection } from "./tcp.js";
import { Timers } from "./timers.js";
import { TupleTable } from "./tuple-table.js";

export interface TrackerHooks extends Pick<Surroundings, "count" | "report" | "failed"> {
  evicted(): void;
  /** So many events wait that no more timers should run for now. */
  mustPause(): boolean;
}

/** Gives each packet to its conversation, and keeps the conversations within their memory. */
export class Tracker implements Surroundings {
  now = 0;
  held = 0;
  readonly timers = new Timers();
  readonly closed = new ClosedConnections();
  readonly #table = new TupleTable<Conversation>();
  readonly #tcp = new Map<number, Protocol>();
  readonly #udp = new Map<number, Protocol>();
  readonly #icmp: Protocol | undefined;
  readonly #maxBytes: number;
  readonly #hooks: TrackerHooks;
  /** The candidates of an eviction that had to pause, the next one last. */
  #doomed: Conversation[] = [];

  constructor(protocols: readonly Protocol[], maxBytes: number, hooks: TrackerHooks) {
    for (const protocol of protocols) {
      for (const port of protocol.ports) {
        if (protocol.analyzer.tcp) this.#tcp.set(port, protocol);
        if (protocol.analyzer.udp) this.#udp.set(port, protocol);
      }
    }
    this.#icmp = protocols.find(({ analyzer }) => analyzer.icmp);
    this.#maxBytes = maxBytes;
    this.#hooks = hooks;
  }

  get size(): number {
    return this.#table.size;
  }

  receive(packet: Packet): void {
    if (packet.version === 0) return;
    const table = this.#table;
    const hash = table.hashOf(packet);
    let conversation = table.find(packet, hash);
    let fromClient = table.fromFirst;
    if (packet.flags & SYN && conversation instanceof TcpConnection && conversation.isReplacedBy(packet, fromClient)) {
      conversation.end();
      conversation = undefined;
    }
    if (conversation === undefined) {
      if (packet.protocol === TCP && this.closed.owns(packet, hash, this.now)) return;
      conversation = this.#open(packet);
      if (conversation === undefined) return;
      table.add(conversation, hash);
      fromClient = conversation.wayOf(packet) > 0;
    }
    conversation.receive(packet, fromClient);
    if (this.held > this.#maxBytes) this.#beginEviction();
  }

  /** Moves the clock on. Returns false if it had to pause on the way. */
  advance(now: number): boolean {
    if (this.#doomed.length > 0 && !this.#evict()) return false;
    for (let due = this.timers.due(now); due !== undefined; due = this.timers.due(now)) {
      this.now = Math.max(this.now, due.dueAt);
      due.wake();
      if (this.#hooks.mustPause()) return false;
    }
    this.now = Math.max(this.now, now);
    return true;
  }

  /** Ends every conversation, the longest silent first, and pauses after each. */
  *endAll(): Generator<void> {
    for (const conversation of this.#table
      .entries()
      .sort((one, other) => one.activeAt - other.activeAt || one.dueAt - other.dueAt)) {
      conversation.end();
      yield;
    }
  }

  count(name: string, amount?: number): void {
    this.#hooks.count(name, amount);
  }

  report(conversation: Conversation, transaction: Transaction): void {
    this.#hooks.report(conversation, transaction);
  }

  failed(conversation: Conversation, error: unknown): void {
    this.#hooks.failed(conversation, error);
  }

  forget(conversation: Conversation): void {
    this.#table.delete(conversation);
  }

  #open(packet: Packet): Conversation | undefined {
    const { protocol: transport, sourcePort, destinationPort, flags } = packet;
    if (transport === ICMP || transport === ICMP6) {
      return this.#icmp && new DatagramExchange(packet, true, this.#icmp, this);
    }
    if (transport !== TCP && transport !== UDP) return undefined;
    const ports = transport === TCP ? this.#tcp : this.#udp;
    const [atSource, atDestination] = [ports.get(sourcePort), ports.get(destinationPort)];
    let fromClient = atSource === undefined || (atDestination !== undefined && destinationPort <= sourcePort);
    if (transport === TCP) {
      // A handshake shows who the server is, even if a client happens to have a server's port.
      if (flags & SYN) fromClient = (flags & ACK) === 0;
      else if (flags & RST || packet.end - packet.start + packet.missing === 0) return undefined;
    }
    const protocol = fromClient ? atDestination : atSource;
    if (protocol === undefined) return undefined;
    return new (transport === TCP ? TcpConnection : DatagramExchange)(packet, fromClient, protocol, this);
  }

  /** Frees a quarter at once, so that the sorting is seldom. The largest go first, then the longest silent. */
  #beginEviction(): void {
    const rank = ({ held }: Conversation): number => Math.floor(held / 16_384);
    this.#doomed = this.#table
      .entries()
      .sort((one, other) => rank(other) - rank(one) || one.activeAt - other.activeAt)
      .reverse();
    this.#evict();
  }

  /** Returns false if it had to pause, since an event takes more memory than the request that it reports. */
  #evict(): boolean {
    while (this.held > 0.75 * this.#maxBytes) {
      const conversation = this.#doomed.pop();
      if (conversation === undefined) break;
      if (!conversation.spent) {
        conversation.count("evicted");
        this.#hooks.evicted();
      }
      conversation.end();
      if (this.#hooks.mustPause()) return false;
    }
    this.#doomed = [];
    return true;
  }
}
