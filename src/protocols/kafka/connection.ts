import type { ClientTls } from "../tls.js";
import { type Api, Apis } from "./apis.js";
import { Channel, type RequestOptions } from "./channel.js";
import { Code, check, KafkaError } from "./errors.js";
import { type Address, type ClientSettings, type Credentials, nameOf } from "./options.js";
import { logIn } from "./sasl.js";
import { type Reader, Writer } from "./wire.js";

/** A login is renewed when this much of its lifetime has passed. */
const RENEW_AT = 0.7;

/** A channel that has agreed on versions and logged in. It starts to connect when it is made. */
export class Connection {
  readonly #address: Address;
  readonly #settings: ClientSettings;
  readonly #channel: Channel;
  readonly #offered = new Map<number, readonly [number, number]>();
  #ready: Promise<void>;
  #renewAt = Number.POSITIVE_INFINITY;
  #answered = false;

  constructor(address: Address, settings: ClientSettings, tls: ClientTls | undefined, lends: boolean) {
    this.#address = address;
    this.#settings = settings;
    this.#channel = new Channel(address, settings, lends);
    this.#ready = this.#orClose(this.#open(tls));
  }

  get closed(): boolean {
    return this.#channel.failure !== undefined;
  }

  /** `write` is given the version that was agreed on, which comes back with the answer. */
  async call(
    api: Api,
    write: (out: Writer, version: number) => unknown,
    options?: RequestOptions,
  ): Promise<[answer: Reader, version: number]> {
    const { credentials } = this.#settings;
    if (credentials !== undefined && performance.now() >= this.#renewAt) {
      this.#renewAt = Number.POSITIVE_INFINITY;
      this.#ready = this.#orClose(this.#logIn(credentials));
    }
    // No other request may come between those of a login.
    for (let awaited: unknown; awaited !== this.#ready; await awaited) awaited = this.#ready;
    try {
      const result = await this.#send(api, write, options);
      this.#answered = true;
      return result;
    } catch (error) {
      if (this.#answered || credentials !== undefined || !this.closed) throw error;
      // This is all that a broker does to a client that should have logged in.
      throw new Error(`${(error as Error).message}; it may want a username and password`);
    }
  }

  close(): void {
    this.#channel.close();
  }

  #orClose(work: Promise<void>): Promise<void> {
    work.catch(() => this.close());
    return work;
  }

  async #send(
    api: Api,
    write: (out: Writer, version: number) => unknown,
    options?: RequestOptions,
  ): Promise<[Reader, number]> {
    const [least, most] = this.#offered.get(api.key) ?? [0, -1];
    const known = this.#settings.oldRequests && api !== Apis.saslAuthenticate ? api.versions.slice(-1) : api.versions;
    const version = known.find((one) => one >= least && one <= most);
    if (version === undefined)
      throw new KafkaError(Code.UNSUPPORTED_VERSION, `${api.name} at ${nameOf(this.#address)}`);
    const out = new Writer();
    write(out, version);
    return [await this.#channel.request(api, version, out, options), version];
  }

  async #open(tls: ClientTls | undefined): Promise<void> {
    await this.#channel.open(tls);
    const answer = await this.#channel.request(Apis.apiVersions, 0, new Writer());
    check(answer.int16(), nameOf(this.#address));
    answer.list(() => this.#offered.set(answer.int16(), [answer.int16(), answer.int16()]));
    if (this.#settings.credentials !== undefined) await this.#logIn(this.#settings.credentials);
  }

  async #logIn(credentials: Credentials): Promise<void> {
    const subject = `cannot log in to ${nameOf(this.#address)} with ${credentials.mechanism}`;
    const [answer] = await this.#send(Apis.saslHandshake, (out) => out.string(credentials.mechanism));
    const code = answer.int16();
    if (code === Code.UNSUPPORTED_SASL_MECHANISM) {
      throw new KafkaError(code, subject, `the broker offers ${answer.list(() => answer.string()).join(", ")}`);
    }
    check(code, subject);
    let lifetimeMs = 0;
    const started = performance.now();
    await logIn(credentials, async (message) => {
      const [reply, version] = await this.#send(Apis.saslAuthenticate, (out) => out.bytes(Buffer.from(message)));
      check(reply.int16(), subject);
      reply.string();
      const text = reply.bytes().toString();
      if (version >= 1) lifetimeMs = reply.int64();
      return text;
    });
    // Brokers drop a client that renews twice within a second.
    if (lifetimeMs > 0) this.#renewAt = Math.max(started + lifetimeMs * RENEW_AT, performance.now() + 1000);
  }
}
