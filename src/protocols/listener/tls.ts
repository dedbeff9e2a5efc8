import type { Server, TLSSocket, TlsOptions } from "node:tls";
import type { OptionPath, OptionReport } from "../../component/definition.js";
import { describeError } from "../../component/errors.js";
import type { Logger } from "../../component/logger.js";
import { MAX_TIMER_MS } from "../../component/sleep.js";
import { settingsOf, type TlsSettings } from "../tls/settings.js";
import { peerAddress } from "./endpoint.js";
import type { ServerTlsOptions } from "./tls-options.js";

export interface ServerTls {
  /** For `createServer` of `tls` or `https`, or `http2.createSecureServer`. */
  readonly options: TlsOptions;
  /** Call it on the server made from `options`: it checks optional certificates, reports failures and reloads. */
  attach(server: Server, context: { readonly logger: Logger; count(name: string): void }): void;
}

interface ServerSettings extends TlsSettings {
  readonly clients: "none" | "optional" | "required";
}

export function usesTls({ tls, ssl }: ServerTlsOptions): boolean {
  return tls !== undefined || ssl?.enabled === true;
}

/** Reports what is wrong with the options, which lie at `at`. A file that cannot be read is only a warning. */
export async function checkServerTls(
  options: ServerTlsOptions,
  report: OptionReport,
  at: OptionPath = [],
): Promise<void> {
  if (!usesTls(options)) return;
  const { tls, ssl } = options;
  const error = (path: OptionPath, message: string): void => report.error([...at, ...path], message);
  const warn = (path: OptionPath, message: string): void => report.warn([...at, ...path], message);
  if (tls !== undefined && ssl?.enabled) error(["ssl"], "tls and ssl are two spellings of one thing; keep one");
  for (const name of ["cert", "key"] as const) {
    if (tls?.[`${name}_file`] && tls[`${name}_pem`]) error(["tls", `${name}_pem`], `give either it or ${name}_file`);
  }
  if (ssl?.key_passphrase && ssl.key_passphrase_path) {
    error(["ssl", "key_passphrase_path"], "give either key_passphrase or key_passphrase_path");
  }
  if (tls?.ca_file) warn(["tls", "ca_file"], "a listener does not use it; client_ca_file verifies clients");

  const settings = serverSettingsOf(options);
  if (settings.certificate === undefined || settings.key === undefined) {
    error([settings.section], "a listener needs both a certificate and its key");
  }
  if (settings.minVersion > settings.maxVersion) {
    error(["tls", "max_version"], `is below min_version, which is 1.${settings.minVersion}`);
  }
  if (settings.clients !== "none" && settings.authorities.length === 0) {
    error(["ssl", "client_authentication"], "needs certificate_authorities to verify clients against");
  }
  if (settings.clients !== "none" && settings.verification === "none") {
    warn(["ssl", "verification_mode"], "clients are verified all the same; client_authentication: none turns that off");
  }
  const { filesOf, readMaterial } = await import("../tls/material.js");
  for (const file of filesOf(settings)) report.reads?.(file);
  for (const { option, message, unreadable } of (await readMaterial(settings)).findings) {
    (unreadable ? warn : error)(option, message);
  }
}

/** Reads the certificates, if the options ask for TLS. Throws an error that names the option at fault. */
export async function loadServerTls(given: ServerTlsOptions): Promise<ServerTls | undefined> {
  if (!usesTls(given)) return undefined;
  const settings = serverSettingsOf(given);
  return {
    options: await readOptions(settings),
    attach(server, { logger, count }) {
      const refuse = (socket: TLSSocket, reason: string): void => {
        count("tls_handshakes_failed");
        const peer = socket.remoteAddress && peerAddress(socket.remoteAddress, socket.remotePort);
        logger.warn(`a TLS handshake failed: ${reason}`, { peer });
        socket.destroy();
      };
      server.prependListener("tlsClientError", (error: Error & { reason?: string }, socket: TLSSocket) => {
        refuse(socket, String(socket.authorizationError ?? error.reason ?? error.message));
      });
      if (settings.clients === "optional") {
        server.prependListener("secureConnection", (socket: TLSSocket) => {
          if (!socket.authorized && socket.getPeerCertificate()?.raw) refuse(socket, String(socket.authorizationError));
        });
      }
      if (settings.reloadMs > 0) reloadWhileListening(server, settings, logger);
    },
  };
}

function reloadWhileListening(server: Server, settings: ServerSettings, logger: Logger): void {
  const reload = async (): Promise<void> => {
    try {
      server.setSecureContext(await readOptions(settings));
    } catch (error) {
      logger.warn(`cannot reload the certificates, so the old ones stay in use: ${describeError(error)}`);
    }
  };
  server.once("listening", () => {
    const timer = setInterval(reload, Math.min(settings.reloadMs, MAX_TIMER_MS)).unref();
    server.once("close", () => clearInterval(timer));
  });
}

async function readOptions(settings: ServerSettings): Promise<TlsOptions> {
  // A process that speaks no TLS is spared the time and memory of loading it.
  const { readMaterial } = await import("../tls/material.js");
  const { authorities, options, findings } = await readMaterial(settings);
  if (findings.length > 0) {
    throw new Error(findings.map(({ option, message }) => `${option.join(".")}: ${message}`).join("; "));
  }
  if (settings.clients === "none") return options;
  return { ...options, ca: authorities, requestCert: true, rejectUnauthorized: settings.clients === "required" };
}

function serverSettingsOf({ tls, ssl }: ServerTlsOptions): ServerSettings {
  if (ssl?.enabled) {
    const clients = ssl.client_authentication ?? (ssl.certificate_authorities.length > 0 ? "required" : "none");
    return { ...settingsOf({ ssl: { ...ssl, ca_sha256: [] } }), clients };
  }
  const clientOnly = { include_system_ca_certs_pool: false, insecure: false, insecure_skip_verify: false };
  const file = tls?.client_ca_file;
  return {
    ...settingsOf({ tls: tls && { ...tls, ...clientOnly } }),
    authorities: file ? [{ option: ["tls", "client_ca_file"], file }] : [],
    clients: file ? "required" : "none",
  };
}
