import type { LogEvent } from "../../component/event.js";
import type { Rejected, Retry, SendResult } from "../../component/exporter.js";
import type { Logger } from "../../component/logger.js";
import type { Payload } from "../../component/payload.js";
import { sleep } from "../../component/sleep.js";
import { EVENT_ENCODING, type Letter, letterOf } from "../dead-letters/letter.js";
import type { DeadLetters } from "../dead-letters/store.js";
import { REJECTED } from "../logs/public-text.js";
import { Unencodable } from "../queue/chunk.js";
import { RecordList } from "../queue/record-list.js";
import { noOutcomes, type Outcomes } from "../routes.js";
import type { ExporterCounts } from "../stats.js";
import type { StopSignals } from "../stopping.js";
import { backoffMs } from "./backoff.js";
import { isUnhealthy, type Outlet } from "./outlet.js";

const LONGEST_WAIT_WHILE_STOPPING_MS = 500;

/** The way from one receiver to one exporter. */
export interface Route {
  readonly outlet: Outlet;
  readonly deadLetters: DeadLetters;
  readonly counts: ExporterCounts;
  readonly logger: Logger;
  readonly signals: StopSignals;
  /** Turns one of the receiver's logs payloads into events. */
  readonly expand: ((payload: Payload) => LogEvent[]) | undefined;
}

export interface CourierEvents {
  settled(): void;
  attempted(failed: boolean): void;
}

/** What is left to do after an attempt. */
interface Again extends Pick<Retry, "reason" | "afterMs"> {
  readonly records: RecordList;
}

/** Sees requests through: retries, splits and dead letters. */
export class Courier {
  readonly outcomes: Outcomes = noOutcomes();
  readonly #route: Route;
  readonly #durable: boolean;
  readonly #events: CourierEvents;
  #failing = false;

  constructor(route: Route, durable: boolean, events: CourierEvents) {
    this.#route = route;
    this.#durable = durable;
    this.#events = events;
  }

  /** Resolves with true when every record is settled, and with false if a stop came first. Never rejects. */
  async deliver(request: RecordList): Promise<boolean> {
    const { outlet, signals, logger } = this.#route;
    const { retry } = outlet.settings;
    const header = request.slices[0]?.header;
    if (header instanceof Unencodable) {
      const letter = {
        exporter: outlet.id,
        encoding: EVENT_ENCODING,
        events: 1,
        payload: Buffer.concat(request.each()),
      };
      return this.#bury(request, [{ ...letter, reason: `cannot encode the event: ${header.reason}` }]);
    }
    const started = performance.now();
    let failures = 0;
    for (let records = request.unsettled(); records.count > 0; records = records.unsettled()) {
      const sending = records;
      const result = await outlet.attempt(() => outlet.send(sending, signals.expired), signals.stopping);
      if (result === undefined || signals.expired.aborted) return false;
      const again = await this.#apply(records, result);
      if (typeof again === "boolean") return again;
      records = again.records;
      this.#attempted(true);
      if (signals.stopping.aborted && this.#durable) return false;
      if (isUnhealthy(result)) {
        // The outlet's pause is the wait, and no limit applies: the backlog is to stay at its source.
        this.#retried(records);
        continue;
      }
      // The hurried attempts of a stop do not use up a limit.
      if (failures === 0 || !signals.stopping.aborted) failures++;
      if (failures > retry.maxRetries || performance.now() - started >= retry.maxElapsedMs) {
        return this.#reject(records, () => `gave up after ${failures} attempts: ${again.reason}`);
      }
      const wait = backoffMs(retry, failures);
      this.#retried(records);
      const details = { events: records.count, retry_in_ms: Math.round(Math.max(wait, again.afterMs ?? 0)) };
      logger.warn(`cannot send, and will retry: ${again.reason}`, details);
      if (!(await this.#wait(wait, again.afterMs ?? 0))) return false;
    }
    return true;
  }

  /** Keeps as dead letters what a stop has left unsent. */
  async salvage(records: RecordList, signal: AbortSignal): Promise<void> {
    const { outlet, deadLetters, logger } = this.#route;
    const reason = "the receiver was stopped before the exporter had taken this, and its sender does not send it again";
    const letters = records.singles().map((single): Letter => {
      if (!(single.slices[0]?.header instanceof Unencodable)) return letterOf(outlet, single, reason);
      return {
        exporter: outlet.id,
        encoding: EVENT_ENCODING,
        events: 1,
        payload: Buffer.concat(single.each()),
        reason,
      };
    });
    if (!(await deadLetters.store(letters, signal))) return;
    logger.error("unsent events are kept as dead letters; send them with `bulkhead dead-letters replay`", {
      events: records.count,
      directory: deadLetters.directory,
    });
    this.#settle(records, records.count);
  }

  /** Settles what `result` decides. Returns what must be tried again, or else whether all went through. */
  async #apply(records: RecordList, result: SendResult): Promise<Again | boolean> {
    if (result.status === "retry") return { ...result, records };
    if (result.status === "mixed") return this.#applyMixed(records, result.failures);
    this.#attempted(isUnhealthy(result));
    if (result.status === "delivered") {
      this.#settle(records);
      return true;
    }
    if (result.status === "partial") {
      const rejected = Math.min(Math.max(result.rejected, 1), records.count);
      const reason = `${rejected} of these ${records.count} events were rejected: ${result.reason}`;
      return this.#bury(records, [letterOf(this.#route.outlet, records, reason)], rejected);
    }
    const halves = result.status === "split" ? records.halves() : undefined;
    if (halves !== undefined) return (await this.deliver(halves[0])) && this.deliver(halves[1]);
    const events = result.status === "split" ? this.#expanded(records) : undefined;
    if (events === undefined) return this.#reject(records, () => result.reason);
    // The payload stays in the queue until all its events are settled, so their outcomes count only then.
    const attempted = (failed: boolean): void => this.#events.attempted(failed);
    const helper = new Courier(this.#route, this.#durable, { settled: () => undefined, attempted });
    for (const part of events) if (!(await helper.deliver(part))) return false;
    this.outcomes.retried += helper.outcomes.retried;
    this.#noteOutcome(records.settle(), helper.outcomes.deadLettered);
    this.#events.settled();
    return true;
  }

  /** A logs payload that is too large can still be split as events. These are counted in its place. */
  #expanded(records: RecordList): RecordList[] | undefined {
    const { outlet, expand } = this.#route;
    const payload = records.payload();
    if (payload?.signal !== "logs" || expand === undefined) return undefined;
    try {
      return outlet.encoder.encode(expand(payload), () => undefined).flatMap((chunk) => RecordList.runsOf(chunk));
    } catch {
      return undefined;
    }
  }

  async #applyMixed(records: RecordList, failures: ReadonlyMap<number, Retry | Rejected>): Promise<Again | boolean> {
    const inOrder = [...failures].sort(([a], [b]) => a - b).map(([, failure]) => failure);
    const [refused, retries] = [inOrder.filter((one) => one.status === "rejected"), inOrder.filter(isRetry)];
    this.#settle(records.filter((position) => !failures.has(position)));
    const rejected = records.filter((position) => failures.get(position)?.status === "rejected");
    if (rejected.count > 0 && !(await this.#reject(rejected, (index) => refused[index]?.reason ?? ""))) return false;
    const again = records.filter((position) => isRetry(failures.get(position)));
    if (again.count === 0) {
      this.#attempted(false);
      return true;
    }
    const afterMs = retries.reduce((longest, one) => Math.max(longest, one.afterMs ?? 0), 0);
    return { records: again, reason: retries[0]?.reason ?? "", afterMs };
  }

  #reject(records: RecordList, reasonAt: (index: number) => string): Promise<boolean> {
    const letters = records.singles().map((single, index) => letterOf(this.#route.outlet, single, reasonAt(index)));
    return this.#bury(records, letters);
  }

  async #bury(records: RecordList, letters: readonly Letter[], rejected = records.count): Promise<boolean> {
    const { deadLetters, logger, signals } = this.#route;
    if (!(await deadLetters.store(letters, signals.expired))) return false;
    // The reason may quote the event, so it stays where the event is encrypted.
    const reason = deadLetters.encrypted ? "the reason is in the dead letter" : letters[0]?.reason;
    logger.error(`${REJECTED}: ${reason}`, {
      events: rejected,
      directory: deadLetters.directory,
    });
    this.#settle(records, rejected);
    return true;
  }

  #settle(records: RecordList, rejected = 0): void {
    const { counts } = this.#route;
    const fresh = records.settle();
    counts.rejected += Math.min(rejected, fresh);
    counts.delivered += Math.max(0, fresh - rejected);
    this.#noteOutcome(fresh, rejected);
    this.#events.settled();
  }

  #noteOutcome(settled: number, rejected: number): void {
    this.outcomes.deadLettered += Math.min(rejected, settled);
    this.outcomes.delivered += Math.max(0, settled - rejected);
  }

  #retried({ count }: RecordList): void {
    this.#route.counts.retried += count;
    this.outcomes.retried += count;
  }

  #attempted(failed: boolean): void {
    if (this.#failing && !failed) this.#route.logger.info("sending works again");
    this.#failing = failed;
    this.#events.attempted(failed);
  }

  /** A stop cuts the backoff short, but not a wait that the destination asked for. */
  async #wait(backoff: number, demanded: number): Promise<boolean> {
    const { stopping, expired } = this.#route.signals;
    const notBefore = performance.now() + demanded;
    if (stopping.aborted) await sleep(Math.min(backoff, LONGEST_WAIT_WHILE_STOPPING_MS), expired);
    else await sleep(backoff, stopping);
    const patience = this.#durable ? stopping : expired;
    while (performance.now() < notBefore) {
      if (patience.aborted) return false;
      await sleep(notBefore - performance.now(), patience);
    }
    return !expired.aborted;
  }
}

function isRetry(failure: Retry | Rejected | undefined): failure is Retry {
  return failure !== undefined && failure.status !== "rejected";
}
