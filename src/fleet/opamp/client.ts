import { isDeepStrictEqual } from "node:util";
import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { sleep } from "../../component/sleep.js";
import type { OpampSettings } from "../../config/opamp.js";
import { hideCredentials } from "../../config/secrets.js";
import { uidBytes, uidText } from "./identity.js";
import { REPORT_FULL_STATE, type Report, SERVER, type ServerToAgent } from "./messages.js";
import { RefusedError, Transport } from "./transport.js";

const FIRST_BACKOFF_MS = 1000;
const LONGEST_BACKOFF_MS = 300_000;
/** So many check-ins may follow each other at once. A server that always has news cannot make a busy loop. */
const LONGEST_BURST = 8;
const BURST_PAUSE_MS = 1000;
const LONGEST_HEARTBEAT_MS = 86_400_000;
const GOODBYE_MS = 250;

/** The collector, as the protocol sees it. */
export interface Agent {
  readonly logger: Logger;
  settings(): OpampSettings;
  uid(): string;
  capabilities(): number;
  report(): Report;
  /** Before each check-in, whether the server is there or not. */
  prepare(): Promise<void>;
  receive(message: ServerToAgent): Promise<void>;
}

export interface Connection {
  readonly state: "connecting" | "connected" | "disconnected";
  readonly last_contact: string | undefined;
  readonly error: string | undefined;
}

/** Checks in with the server at the polling interval, and at once when woken. Sends only what has changed. */
export class Client {
  readonly #agent: Agent;
  readonly #closed = new AbortController();
  #woken = new AbortController();
  #transport: Transport | undefined;
  #connection: Connection = { state: "connecting", last_contact: undefined, error: undefined };
  #polling: Promise<void> | undefined;
  #sequence = 0;
  /** What the server has, under `#knownAs`. */
  #known: Partial<Report> = {};
  #knownAs = "";
  /** An effective config that the server would not take. */
  #unwanted: object | undefined;
  #serverCapabilities = 0;
  #heartbeatMs: number | undefined;

  constructor(agent: Agent) {
    this.#agent = agent;
  }

  get connection(): Connection {
    return this.#connection;
  }

  start(): void {
    this.#polling ??= this.#poll();
  }

  /** Brings the next check-in forward, unless the server has failed or asked for a pause. */
  wake(): void {
    this.#woken.abort();
  }

  /** Says goodbye to a server that was there, and waits for its answer only a moment. */
  async close(): Promise<void> {
    this.#closed.abort();
    this.wake();
    await this.#polling;
    if (this.#connection.state === "connected") {
      await this.#send(AbortSignal.timeout(GOODBYE_MS), {}).catch(() => undefined);
    }
    this.#transport?.close();
  }

  async #poll(): Promise<void> {
    const { signal } = this.#closed;
    for (let failures = 0, burst = 0; !signal.aborted; ) {
      try {
        await this.#agent.prepare();
        this.#woken = new AbortController();
        await this.#checkIn(signal);
        failures = 0;
      } catch (error) {
        if (!signal.aborted) await this.#backOff(error, failures++);
        continue;
      }
      const began = performance.now();
      if (!signal.aborted) await sleep(this.#intervalMs(), this.#woken.signal);
      burst = performance.now() - began < BURST_PAUSE_MS && this.#woken.signal.aborted ? burst + 1 : 0;
      if (burst >= LONGEST_BURST) await sleep(Math.min(BURST_PAUSE_MS, this.#intervalMs()), signal);
    }
  }

  async #checkIn(signal: AbortSignal): Promise<void> {
    const uid = this.#agent.uid();
    const { reply, wasFull } = await this.#send(signal);
    if (reply.instance_uid?.length && uidText(reply.instance_uid) !== uid) {
      const given = reply.agent_identification?.new_instance_uid;
      if (!isDeepStrictEqual(given, reply.instance_uid)) {
        this.#known = {};
        throw new Error("the answer is for another instance_uid");
      }
    }
    if (this.#connection.state !== "connected")
      this.#agent.logger.info("connected to the server", { instance_uid: uid });
    this.#connection = { state: "connected", last_contact: new Date().toISOString(), error: undefined };
    this.#serverCapabilities = reply.capabilities || this.#serverCapabilities;
    const heartbeat = reply.connection_settings?.opamp?.heartbeat_seconds;
    if (heartbeat) this.#heartbeatMs = Math.min(heartbeat * 1000, LONGEST_HEARTBEAT_MS);
    if ((reply.flags ?? 0) & REPORT_FULL_STATE && !wasFull) {
      this.#known = {};
      this.wake();
    }
    await this.#agent.receive(reply);
    if (this.#agent.uid() !== uid) this.wake();
  }

  async #send(signal: AbortSignal, agent_disconnect?: object): Promise<{ reply: ServerToAgent; wasFull: boolean }> {
    const transport = this.#connect();
    const uid = this.#agent.uid();
    if (uid !== this.#knownAs) [this.#known, this.#knownAs] = [{}, uid];
    const known = this.#known;
    const report = this.#wanted(this.#agent.report());
    const news = Object.entries(report).filter(([name, part]) => !isDeepStrictEqual(known[name as keyof Report], part));
    const changes: Partial<Report> = Object.fromEntries(news);
    const head = { instance_uid: uidBytes(uid), sequence_num: this.#sequence++ };
    const message = { ...head, capabilities: this.#agent.capabilities(), ...changes, agent_disconnect };
    // After a failure it is not known what arrived, or whether the server has restarted.
    this.#known = {};
    try {
      const reply = await transport.exchange(message, uid, signal);
      this.#known = report;
      return { reply, wasFull: known.agent_description === undefined };
    } catch (error) {
      const kind = error instanceof RefusedError ? error.kind : undefined;
      if (kind === "bad") this.#known = report;
      if (kind === "too large" && changes.effective_config !== undefined) {
        this.#agent.logger.warn("the effective config is too large for the server, and is left out until it changes");
        this.#unwanted = changes.effective_config;
      }
      throw error;
    }
  }

  /** A server that names no capabilities gets everything. */
  #wanted(report: Report): Report {
    const accepts = (bit: number): boolean => this.#serverCapabilities === 0 || (this.#serverCapabilities & bit) !== 0;
    const { effective_config, package_statuses } = report;
    const fits = accepts(SERVER.acceptsEffectiveConfig) && effective_config !== this.#unwanted;
    return {
      ...report,
      effective_config: fits ? effective_config : undefined,
      package_statuses: accepts(SERVER.acceptsPackageStatuses) ? package_statuses : undefined,
    };
  }

  /** A reload of the local config may name another server, so nothing that the last one said is kept. */
  #connect(): Transport {
    const settings = this.#agent.settings();
    if (this.#transport?.settings === settings) return this.#transport;
    this.#transport?.close();
    if (!isDeepStrictEqual(this.#transport?.settings, settings)) {
      [this.#known, this.#serverCapabilities, this.#heartbeatMs, this.#unwanted] = [{}, 0, undefined, undefined];
    }
    this.#transport = new Transport(settings);
    return this.#transport;
  }

  async #backOff(thrown: unknown, earlierFailures: number): Promise<void> {
    const error = hideCredentials(describeError(thrown));
    const intervalMs = this.#intervalMs();
    const doubled = Math.min(FIRST_BACKOFF_MS, intervalMs) * 2 ** earlierFailures;
    // Spread, so that a fleet does not come back all at once.
    const backoffMs =
      Math.min(doubled, intervalMs * 10, Math.max(intervalMs, LONGEST_BACKOFF_MS)) * (1 - Math.random() / 2);
    const waitMs = Math.ceil(Math.max(backoffMs, (thrown instanceof RefusedError && thrown.waitMs) || 0));
    if (error !== this.#connection.error) this.#agent.logger.warn(`cannot check in, and keeps trying: ${error}`);
    this.#connection = { ...this.#connection, state: "disconnected", error };
    this.#transport?.close();
    const { signal } = this.#closed;
    // A reload may have put the endpoint or the credentials right.
    const unchanged = (): boolean => isDeepStrictEqual(this.#transport?.settings, this.#agent.settings());
    for (const end = performance.now() + waitMs; !signal.aborted && performance.now() < end; ) {
      this.#woken = new AbortController();
      await sleep(Math.ceil(end - performance.now()), this.#woken.signal);
      if (!unchanged()) return;
    }
  }

  #intervalMs(): number {
    return this.#heartbeatMs ?? this.#agent.settings().polling_interval;
  }
}
