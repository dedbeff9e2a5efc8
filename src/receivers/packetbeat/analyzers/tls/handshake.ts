import type { Timestamp } from "../../../../component/timestamp.js";
import type { Fields } from "../../../../component/value.js";
import { asksForRetry, EXTENSION, type Hello, readHello, versionOf } from "./hello.js";
import { ALERT_SEVERITIES, ALERTS, nameOf, OCSP_STATUSES } from "./names.js";
import { Vectors } from "./vectors.js";

const MESSAGE = Object.freeze({
  CLIENT_HELLO: 1,
  SERVER_HELLO: 2,
  CERTIFICATE: 11,
  CERTIFICATE_REQUEST: 13,
  SERVER_HELLO_DONE: 14,
  CLIENT_KEY_EXCHANGE: 16,
  CERTIFICATE_STATUS: 22,
});
const MAX_ALERTS = 16;
const MAX_CERTIFICATES = 32;
/** An encrypted alert has 2 bytes, a type and a tag of 16 at most. A Finished message is longer. */
const ENCRYPTED_ALERT_BYTES = 19;
const ENCRYPTED_ALERT = "The handshake ended with an encrypted alert";

export interface Party {
  hello?: Hello;
  certificates?: Buffer[];
  /** It has sent ChangeCipherSpec, in a version where that counts. */
  encrypts?: boolean;
}

/** What can be seen of one handshake. */
export class Handshake {
  readonly client: Party = {};
  readonly server: Party = {};
  readonly alerts: Fields[] = [];
  readonly notes = new Set<string>();
  start: Timestamp | undefined;
  end: Timestamp | undefined;
  established = false;
  certificateRequested = false;
  ocspStatus: string | undefined;
  #tls13 = false;
  #failed = false;
  #keysExchanged = false;

  /** Whether `message` needs the body of a message of this type. */
  static reads(type: number): boolean {
    return (
      type === MESSAGE.CLIENT_HELLO ||
      type === MESSAGE.SERVER_HELLO ||
      type === MESSAGE.CERTIFICATE ||
      type === MESSAGE.CERTIFICATE_STATUS
    );
  }

  /** How an earlier session was taken up, if one was. */
  get resumption(): "id" | "ticket" | undefined {
    const [offer, answer] = [this.client.hello, this.server.hello];
    if (answer === undefined) return undefined;
    const sameId = answer.sessionId !== "" && answer.sessionId === offer?.sessionId;
    // TLS 1.3 echoes the id whether it resumes or not.
    if (this.#tls13) return answer.extensions.has(EXTENSION.PRE_SHARED_KEY) ? (sameId ? "id" : "ticket") : undefined;
    if (this.#keysExchanged || !(sameId || this.server.encrypts)) return undefined;
    return offer?.extensions.get(EXTENSION.TICKET)?.length ? "ticket" : "id";
  }

  /** Takes over `body`. */
  message(from: Party, type: number, body: Buffer): void {
    if (type === MESSAGE.CLIENT_HELLO) {
      // The hello after a HelloRetryRequest repeats the first, which is the one that identifies the client.
      this.client.hello ??= readHello(body, true);
    } else if (type === MESSAGE.SERVER_HELLO) {
      this.server.hello = readHello(body, false);
      this.#tls13 = versionOf(this.server.hello) >= 0x0304;
      if (this.#tls13) this.client.encrypts = false;
    } else if (type === MESSAGE.CERTIFICATE) {
      this.#keysExchanged = true;
      from.certificates = this.#certificates(body);
    } else if (type === MESSAGE.CERTIFICATE_REQUEST) {
      this.certificateRequested = true;
    } else if (type === MESSAGE.SERVER_HELLO_DONE || type === MESSAGE.CLIENT_KEY_EXCHANGE) {
      this.#keysExchanged = true;
    } else if (type === MESSAGE.CERTIFICATE_STATUS) {
      this.ocspStatus = ocspStatus(body);
    }
  }

  changeCipherSpec(from: Party): void {
    if (this.#tls13) return;
    from.encrypts = true;
    this.established = !this.#failed && this.client.encrypts === true && this.server.encrypts === true;
  }

  /** In TLS 1.3, the client's first encrypted record after the ServerHello begins its last flight. */
  applicationData(from: Party, size: number): void {
    const answer = this.server.hello;
    if (!this.#tls13 || from !== this.client || answer === undefined || asksForRetry(answer)) return;
    if (size <= ENCRYPTED_ALERT_BYTES) this.encryptedAlert();
    this.established = !this.#failed;
  }

  alert(from: Party, severity: number, code: number): void {
    if (severity !== 1) this.#failed = true;
    if (this.alerts.length === MAX_ALERTS) return;
    const source = from === this.client ? "client" : "server";
    this.alerts.push({ severity: nameOf(ALERT_SEVERITIES, severity, 2), code, type: nameOf(ALERTS, code, 2), source });
  }

  encryptedAlert(): void {
    this.#failed = true;
    this.notes.add(ENCRYPTED_ALERT);
  }

  #certificates(body: Buffer): Buffer[] {
    try {
      return new Vectors(body).list(3, (items) => items.opaque(3)).slice(0, MAX_CERTIFICATES);
    } catch {
      // Such as a raw public key.
      this.notes.add("A Certificate message holds no list of certificates");
      return [];
    }
  }
}

/** The status is the first element of the response, which follows a type and a length. */
function ocspStatus(body: Buffer): string | undefined {
  const length = body[5] ?? 0;
  const at = 6 + (length > 127 ? length & 127 : 0);
  const status = body[at + 2];
  return body[0] === 1 && body[at] === 0x0a && status !== undefined ? nameOf(OCSP_STATUSES, status, 2) : undefined;
}
