import { roughSize, type Value } from "../../../../component/value.js";
import type { DnsMessage } from "./message.js";

const MAX_RECORDS = 10_000;

/** A zone transfer's response, which may take many messages. It ends with the SOA that it began with. */
export class ZoneTransfer {
  readonly response: DnsMessage;
  /** The memory that it holds. */
  held = 0;
  readonly #incremental: boolean;
  readonly #serial: Value | undefined;
  /** How often that SOA has yet to come. */
  #awaited = 2;

  constructor(first: DnsMessage, incremental: boolean) {
    this.response = { ...first, size: 0, answers: [], answerCount: 0 };
    this.#incremental = incremental;
    this.#serial = first.answers[0]?.serial;
  }

  /** Returns whether it is complete. */
  add(message: DnsMessage): boolean {
    const { response } = this;
    response.size += message.size;
    response.endTime = message.endTime;
    response.responseCode = message.responseCode;
    for (const record of message.answers) {
      const isSoa = record.type === "SOA";
      if (isSoa && record.serial === this.#serial) this.#awaited--;
      // A list of differences has it once more, before the last additions (RFC 1995).
      else if (isSoa && this.#incremental && response.answerCount === 1) this.#awaited++;
      if (++response.answerCount > MAX_RECORDS) continue;
      response.answers.push(record);
      this.held += 2 * roughSize(record);
    }
    const upToDate = this.#incremental && response.answerCount === 1;
    return this.#awaited <= 0 || upToDate || this.#serial === undefined || message.responseCode !== 0;
  }
}
