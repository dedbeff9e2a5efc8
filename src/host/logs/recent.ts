import type { LogDetails, LogLevel } from "../../component/logger.js";
import { PROCESSOR_FAILED, publicSetting, publicText } from "./public-text.js";

const MOST_KEPT = 100;
const MOST_OF_ONE_COMPONENT = 10;
/** What a script writes may be any part of an event. */
const SCRIPT_WROTE = "the script wrote a message, which is in the log";

export interface RecentError {
  /** Of the latest occurrence, in ISO 8601. */
  readonly time: string;
  readonly level: "warn" | "error";
  readonly component: string;
  /** The receiver or input that an exporter or a processor was working for. */
  readonly receiver: string | undefined;
  readonly message: string;
  /** How often it was logged. */
  readonly count: number;
}

/** The latest warnings and errors, fit to be shown. No component can crowd out the others. */
export class RecentErrors {
  readonly #entries = new Map<string, RecentError>();

  note(level: LogLevel, text: string, details: LogDetails): void {
    if ((level !== "warn" && level !== "error") || details.suppressed !== undefined) return;
    const component = String(details.component);
    const receiver = details.receiver === undefined ? undefined : String(details.receiver);
    const shown = /^script(\/|$)/.test(component) && !text.startsWith(PROCESSOR_FAILED) ? SCRIPT_WROTE : text;
    const message = component === "config" ? publicSetting(shown) : publicText(shown);
    const key = JSON.stringify([component, receiver, message]);
    const count = (this.#entries.get(key)?.count ?? 0) + 1;
    this.#entries.delete(key);
    this.#entries.set(key, { time: new Date().toISOString(), level, component, receiver, message, count });
    const own = [...this.#entries].filter(([, entry]) => entry.component === component);
    const [oldest] = own.length > MOST_OF_ONE_COMPONENT ? own : this.#entries.size > MOST_KEPT ? this.#entries : [];
    if (oldest !== undefined) this.#entries.delete(oldest[0]);
  }

  /** The newest first. */
  list(): RecentError[] {
    return [...this.#entries.values()].reverse();
  }
}
