import type { ReceiverContext } from "../../component/receiver.js";
import type { FlowSettings, Protocol } from "./protocol.js";

/** Where a receiver's inputs sign up as they start. They only lend it their way to publish, and end when it does. */
export class Roster {
  readonly protocols: Protocol[] = [];
  flows: FlowSettings | undefined;
  /** The capture is set up, and takes no further protocol. */
  sealed = false;
  #ended: Promise<unknown> = Promise.resolve();

  static async of({ shared }: ReceiverContext): Promise<Roster> {
    // It holds nothing that needs closing, and goes with the receiver's other shared resources.
    return (await shared.acquire("packetbeatreceiver", () => new Roster())).resource;
  }

  /** Resolves when the capture has published its last event. */
  get ended(): Promise<unknown> {
    return this.#ended;
  }

  endsWith(capture: Promise<void>): void {
    this.#ended = Promise.allSettled([capture]);
  }

  close(): void {}
}
