import { createHash } from "node:crypto";
import type { Transaction } from "../../../../component/analyzer.js";
import type { Timestamp } from "../../../../component/timestamp.js";
import { type Fields, isEmpty } from "../../../../component/value.js";
import { readCertificate } from "./certificate.js";
import { CIPHER_SUITES } from "./cipher-suites.js";
import type { Handshake } from "./handshake.js";
import { helloFields, ja3, protocols, serverNames, versionOf } from "./hello.js";
import { nameOf, versionName } from "./names.js";
import type { TlsOptions } from "./options.js";

export function transactionOf(
  handshake: Handshake,
  start: Timestamp,
  swapped: boolean,
  options: TlsOptions,
): Transaction {
  const { established, resumption, alerts, end } = handshake;
  const [offer, answer] = [handshake.client.hello, handshake.server.hello];
  const hello = answer ?? offer;
  const version = hello && versionName(versionOf(hello));
  const [, protocol, number] = /^(SSL|TLS) (\d\.\d)/.exec(version ?? "") ?? [];
  const domain = offer && serverNames(offer)?.[0];
  const [client, clientChain] = certificateFields(handshake.client.certificates, options, handshake.notes);
  const [server, serverChain] = certificateFields(handshake.server.certificates, options, handshake.notes);
  if (offer !== undefined) {
    client.ja3 = ja3(offer);
    client.server_name = domain;
    client.supported_ciphers = offer.ciphers.map((code) => nameOf(CIPHER_SUITES, code));
  }
  const tls: Fields = {
    established,
    resumed: resumption !== undefined,
    version: number,
    version_protocol: protocol?.toLowerCase(),
    cipher: answer && nameOf(CIPHER_SUITES, answer.ciphers[0] as number),
    next_protocol: answer && protocols(answer)?.[0]?.toLowerCase(),
    client: isEmpty(client) ? undefined : client,
    server: isEmpty(server) ? undefined : server,
  };
  if (options.include_detailed_fields) {
    tls.detailed = {
      version,
      resumption_method: resumption,
      client_certificate_requested: handshake.certificateRequested,
      ocsp_response: handshake.ocspStatus,
      client_hello: offer && helloFields(offer),
      server_hello: answer && helloFields(answer),
      client_certificate_chain: clientChain,
      server_certificate_chain: serverChain,
      alerts: alerts.length > 0 ? alerts : undefined,
      alert_types: alerts.length > 0 ? [...new Set(alerts.map(({ type }) => type as string))] : undefined,
    };
  }
  return {
    request: { time: start, size: 0 },
    response: end && { time: end, size: 0 },
    status: established ? "OK" : "Error",
    notes: [...handshake.notes],
    domain,
    swapped,
    fields: { tls },
  };
}

/** What goes under `tls.client` or `tls.server`, and the certificates after the first. */
function certificateFields(list: Buffer[] | undefined, options: TlsOptions, notes: Set<string>): [Fields, Fields[]?] {
  const [first] = list ?? [];
  if (list === undefined || first === undefined) return [{}];
  const described = options.send_certificates && options.include_detailed_fields;
  const certificates = (described ? list : [first]).map(readCertificate);
  if (certificates.includes(undefined)) notes.add("A certificate could not be decoded");
  const [own, ...rest] = certificates;
  const hashes = options.fingerprints.map((name) => [name, createHash(name).update(first).digest("hex").toUpperCase()]);
  const fields = {
    hash: hashes.length > 0 ? Object.fromEntries(hashes) : undefined,
    subject: own?.subject.distinguished_name,
    issuer: own?.issuer.distinguished_name,
    not_before: own?.not_before,
    not_after: own?.not_after,
    x509: described ? own : undefined,
    certificate_chain: options.send_certificates && options.include_raw_certificates ? list.map(pem) : undefined,
  };
  const chain = rest.filter((certificate) => certificate !== undefined);
  return chain.length > 0 ? [fields, chain] : [fields];
}

function pem(bytes: Buffer): string {
  return `-----BEGIN CERTIFICATE-----\n${bytes.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`;
}
