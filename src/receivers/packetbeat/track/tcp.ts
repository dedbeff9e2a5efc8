import type { StreamSession } from "../../../component/analyzer.js";
import type { Timestamp } from "../../../component/timestamp.js";
import { ACK, FIN, type Packet, RST, SYN } from "../decode/packet.js";
import { MAX_WINDOW } from "./closed.js";
import { Conversation } from "./conversation.js";
import { StreamBuffer } from "./stream-buffer.js";

/** How long, in capture time, and for how many later segments, a missing one is waited for. */
const HOLE_WAIT_MS = 2000;
const MAX_EARLY_BYTES = 8 * 1024 * 1024;
const MAX_EARLY_SEGMENTS = 4096;
const SEGMENT_OVERHEAD = 500;
/** A connection that is silent for so long is forgotten. If it goes on, it is picked up in mid-stream. */
const FORGET_MS = 600_000;

/** Sequence numbers are signed 32-bit integers, so `(a - b) | 0` is their distance across a wrap. */
interface Segment {
  sequence: number;
  acknowledged: number;
  flags: number;
  bytes: Buffer;
  start: number;
  end: number;
  missing: number;
}

interface EarlySegment extends Segment {
  readonly time: Timestamp;
  readonly since: number;
}

class Direction {
  readonly fromClient: boolean;
  /** Whether `next` is known. */
  started = false;
  next = 0;
  /** The number of the SYN. */
  initial: number | undefined = undefined;
  /** What it last acknowledged. */
  expects: number | undefined = undefined;
  finished = false;
  stream: StreamBuffer | undefined = undefined;
  /** Segments that came before their turn, by sequence number. */
  readonly early: EarlySegment[] = [];

  constructor(fromClient: boolean) {
    this.fromClient = fromClient;
  }

  /** Without a handshake, the stream begins with the lowest segment that has come by now. */
  begin(sequence = this.early[0]?.sequence): void {
    if (this.started || sequence === undefined) return;
    this.started = true;
    this.next = sequence;
  }
}

/**
 * Hands an analyzer the bytes of a connection in order, once each; where segments overlap, the first in order wins. A
 * segment also waits for the bytes that it acknowledges, so that no response overtakes its request.
 */
export class TcpConnection extends Conversation {
  readonly #client = new Direction(true);
  readonly #server = new Direction(false);
  #session: StreamSession | undefined;
  #earlyBytes = 0;
  #hasData = false;
  #toldIdle = false;

  /** Whether this SYN opens another connection between the same ports. */
  isReplacedBy(packet: Packet, fromClient: boolean): boolean {
    const { initial, started, next, early } = fromClient ? this.#client : this.#server;
    if (initial !== undefined) return initial !== packet.sequence;
    // A SYN that the capture has after the first data is just behind.
    const reached = started ? next : early[0]?.sequence;
    return reached !== undefined && (reached - packet.sequence) >>> 0 > 65_536;
  }

  receive(packet: Packet, fromClient: boolean): void {
    const side = fromClient ? this.#client : this.#server;
    const other = fromClient ? this.#server : this.#client;
    const { flags } = packet;
    if (flags & RST) {
      // Like the peer, disregard one that is far from the window.
      if (!side.started || Math.abs((packet.sequence - side.next) | 0) <= MAX_WINDOW) this.#finish(true);
      return;
    }
    if (flags & SYN) this.#open(packet, side, other);
    const size = packet.end - packet.start + packet.missing;
    if (flags & ACK) side.expects = packet.acknowledged;
    // In mid-stream, first segments wait for a word from the other side, in case they are out of order.
    if (!other.started && (size > 0 || acknowledges(packet, other.early[0]?.sequence ?? 0))) other.begin();
    if (packet.sequence === other.expects) side.begin(packet.sequence);
    if (this.#earlyBytes > 0) this.#drain();
    if (size > 0 || flags & FIN) this.#accept(packet, size, side, other);
    if (side.finished && other.finished) this.#finish(false);
  }

  wake(): void {
    while (this.#waitingSince() + HOLE_WAIT_MS <= this.now) this.#skipHole();
    const holeAt = this.#waitingSince() + HOLE_WAIT_MS;
    const idleAt = this.activeAt + this.timeoutMs;
    if (!this.#toldIdle && idleAt <= this.now) {
      this.#toldIdle = true;
      this.#call((session) => session.idle?.());
    }
    const forgetAt = idleAt + (this.#hasData ? FORGET_MS : 0);
    const nextRequest = this.expireRequests();
    if (forgetAt <= this.now || (this.#client.finished && this.#server.finished)) this.end();
    else this.wakeBy(Math.min(holeAt, nextRequest, this.#toldIdle ? forgetAt : idleAt));
  }

  end(): void {
    while (this.#earlyBytes > 0) this.#skipHole();
    this.#restart();
    this.release();
  }

  #open(packet: Packet, side: Direction, other: Direction): void {
    side.initial = packet.sequence;
    packet.sequence = (packet.sequence + 1) | 0;
    if (!this.#hasData) this.fromStart = true;
    side.begin(packet.sequence);
    if ((packet.flags & ACK) === 0 || other.started) return;
    other.begin(packet.acknowledged);
    other.initial = (packet.acknowledged - 1) | 0;
  }

  #accept(packet: Packet, size: number, side: Direction, other: Direction): void {
    const { flags } = packet;
    if (side.finished || (side.started && ((packet.sequence + size + (flags & FIN) - side.next) | 0) <= 0)) return;
    if (side.fromClient) this.clientSentAt = this.now;
    else this.serverSentAt = this.now;
    if (this.#toldIdle) this.wakeBy(this.now + this.timeoutMs);
    this.#toldIdle = false;
    if (this.ignored) {
      side.next = (packet.sequence + size) | 0;
      side.finished = (flags & FIN) !== 0;
    } else if (side.early.length === 0 && isDue(packet, side, other)) {
      this.#deliver(side, packet, packet.time());
    } else {
      this.#keep(side, packet);
    }
    if (this.#earlyBytes > 0) {
      this.#drain();
      while (this.#earlyBytes > MAX_EARLY_BYTES || side.early.length > MAX_EARLY_SEGMENTS) this.#skipHole();
    }
  }

  #finish(reset: boolean): void {
    while (this.#earlyBytes > 0) this.#skipHole();
    if (reset) for (const side of [this.#client, this.#server]) if (!side.finished) this.#endDirection(side);
    this.#restart();
    this.release();
    this.around.closed.add(this, this.#client, this.#server);
  }

  #keep(side: Direction, packet: Packet): void {
    const { sequence, acknowledged, flags, missing } = packet;
    const { early } = side;
    const bytes = Buffer.allocUnsafeSlow(packet.end - packet.start);
    const end = packet.bytes.copy(bytes, 0, packet.start, packet.end);
    let at = early.length;
    while (at > 0 && (((early[at - 1] as Segment).sequence - sequence) | 0) > 0) at--;
    const [time, since] = [packet.time(), this.now];
    early.splice(at, 0, { sequence, acknowledged, flags, bytes, start: 0, end, missing, time, since });
    this.#earlyBytes += end + SEGMENT_OVERHEAD;
    this.hold(end + SEGMENT_OVERHEAD);
    this.wakeBy(since + HOLE_WAIT_MS);
  }

  #waitingSince(): number {
    const never = Number.POSITIVE_INFINITY;
    return Math.min(this.#client.early[0]?.since ?? never, this.#server.early[0]?.since ?? never);
  }

  #drain(): void {
    while (this.#deliverIfDue(this.#client, this.#server) || this.#deliverIfDue(this.#server, this.#client));
  }

  #deliverIfDue(side: Direction, other: Direction): boolean {
    const segment = side.early[0];
    if (segment === undefined || !isDue(segment, side, other)) return false;
    this.#deliverFirst(side);
    return true;
  }

  #deliverFirst(side: Direction): void {
    const segment = side.early.shift() as EarlySegment;
    this.#earlyBytes -= segment.end + SEGMENT_OVERHEAD;
    this.hold(-segment.end - SEGMENT_OVERHEAD);
    if (!side.finished) this.#deliver(side, segment, segment.time);
  }

  /** Gives up on what the first waiting segment waits for. That is the client's, unless it answers the server's. */
  #skipHole(): void {
    this.#client.begin();
    this.#server.begin();
    const [ofClient, ofServer] = [this.#client.early[0], this.#server.early[0]];
    const serverFirst = ofClient === undefined || (ofServer !== undefined && acknowledges(ofClient, ofServer.sequence));
    const [side, other] = serverFirst ? [this.#server, this.#client] : [this.#client, this.#server];
    const segment = side.early[0] as EarlySegment;
    if (awaitsOther(segment, other)) {
      const until = other.early[0]?.sequence ?? segment.acknowledged;
      const count = Math.min((until - other.next) | 0, (segment.acknowledged - other.next) | 0);
      if (count > 0) this.#gap(other, count, segment.time);
    }
    const hole = (segment.sequence - side.next) | 0;
    if (hole > 0 && !side.finished) this.#gap(side, hole, segment.time);
    this.#deliverFirst(side);
    this.#drain();
  }

  #deliver(side: Direction, segment: Segment, time: Timestamp): void {
    const { bytes, start, end, missing } = segment;
    const after = (segment.sequence + end - start + missing) | 0;
    const from = start + ((side.next - segment.sequence) | 0);
    if (from < end) {
      side.next = (after - missing) | 0;
      if (!this.ignored) this.#feed(side, bytes, from, end, time);
    }
    const cut = (after - side.next) | 0;
    if (cut > 0) this.#gap(side, cut, time);
    if (segment.flags & FIN) this.#endDirection(side);
  }

  #feed(side: Direction, bytes: Buffer, start: number, end: number, time: Timestamp): void {
    this.#hasData = true;
    side.stream ??= new StreamBuffer(side.fromClient, time);
    const { stream } = side;
    const before = stream.capacity;
    let good = true;
    try {
      this.#session ??= this.protocol.analyzer.tcp?.(this);
      if (stream.append(bytes, start, end, time)) this.#session?.data(stream);
    } catch (error) {
      this.around.failed(this, error);
      stream.discard(0);
      good = false;
    }
    stream.settle();
    if (stream.capacity !== before) this.hold(stream.capacity - before);
    if (!good || this.ignored) this.#restart();
  }

  #gap(side: Direction, count: number, time: Timestamp): void {
    side.next = (side.next + count) | 0;
    if (this.ignored) return;
    this.count("gaps");
    this.count("gap_bytes", count);
    side.stream ??= new StreamBuffer(side.fromClient, time);
    const { stream } = side;
    const rest = count - stream.absorb(count);
    if (rest < count && stream.skipping === 0) this.#feed(side, Buffer.alloc(0), 0, 0, time);
    // The analyzer may have begun another skip just now.
    const left = rest - stream.absorb(rest);
    if (left === 0) {
      if (rest > 0 && stream.skipping === 0) this.#feed(side, Buffer.alloc(0), 0, 0, time);
      return;
    }
    let goesOn = false;
    this.#call((session) => {
      goesOn = session.gap?.(stream, left) === true;
    });
    if (goesOn) this.#discard(stream, left);
    else this.#restart();
  }

  #endDirection(side: Direction): void {
    side.finished = true;
    if (this.#session?.end === undefined) return;
    side.stream ??= new StreamBuffer(side.fromClient, (this.#client.stream ?? this.#server.stream)?.time as Timestamp);
    const { stream } = side;
    this.#call((session) => session.end?.(stream));
  }

  #call(work: (session: StreamSession) => void): void {
    const session = this.#session;
    if (session !== undefined && (!this.guard(() => work(session)) || this.ignored)) this.#restart();
  }

  /** Ends the session. The next bytes begin another. */
  #restart(): void {
    this.closeSession(this.#session);
    this.#session = undefined;
    this.fromStart = false;
    if (this.#client.stream !== undefined) this.#discard(this.#client.stream, 0);
    if (this.#server.stream !== undefined) this.#discard(this.#server.stream, 0);
  }

  #discard(stream: StreamBuffer, missing: number): void {
    this.hold(-stream.capacity);
    stream.discard(missing);
  }
}

function isDue(segment: Segment, side: Direction, other: Direction): boolean {
  return side.started && ((segment.sequence - side.next) | 0) <= 0 && !awaitsOther(segment, other);
}

function awaitsOther(segment: Segment, other: Direction): boolean {
  // One ahead is as a rule the other's FIN, and nothing is lost if the capture lacks that.
  return other.started && !other.finished && acknowledges(segment, (other.next + 1) | 0);
}

function acknowledges({ flags, acknowledged }: Segment, sequence: number): boolean {
  const ahead = (acknowledged - sequence) | 0;
  return ahead > 0 && ahead <= MAX_WINDOW && (flags & ACK) !== 0;
}
