import type { DatagramSession } from "../../../component/analyzer.js";
import { type Packet, UDP } from "../decode/packet.js";
import { Conversation } from "./conversation.js";

/** The UDP or ICMP messages between two ends. */
export class DatagramExchange extends Conversation {
  #session: DatagramSession | undefined;

  receive(packet: Packet, fromClient: boolean): void {
    if (fromClient) this.clientSentAt = this.now;
    else this.serverSentAt = this.now;
    if (this.ignored) return;
    const { analyzer } = this.protocol;
    const bytes = packet.bytes.subarray(packet.start, packet.end);
    try {
      this.#session ??= this.ipProtocol === UDP ? analyzer.udp?.(this) : analyzer.icmp?.(this);
      this.#session?.datagram({ fromClient, time: packet.time(), bytes, size: bytes.length + packet.missing });
    } catch (error) {
      this.around.failed(this, error);
    }
    if (this.ignored) this.#close();
  }

  wake(): void {
    const nextRequest = this.expireRequests();
    const idleAt = this.activeAt + this.timeoutMs;
    if (idleAt > this.now) this.wakeBy(Math.min(idleAt, nextRequest));
    else if (Number.isFinite(nextRequest)) this.wakeBy(nextRequest);
    else this.end();
  }

  end(): void {
    this.#close();
    this.release();
  }

  #close(): void {
    this.closeSession(this.#session);
    this.#session = undefined;
  }
}
