import type { OptionReport } from "../../component/definition.js";
import type { TlsOptions } from "./options.js";
import { settingsOf } from "./settings.js";

/**
 * Reports what is wrong with the TLS options; a file that cannot be read is only a warning. Give `secure`, whether any
 * of the component's addresses uses TLS, to be warned of options that then do nothing.
 */
export async function checkTls(options: TlsOptions, report: OptionReport, secure?: boolean): Promise<void> {
  const { tls, ssl } = options;
  if (tls === undefined && !ssl?.enabled) return;
  if (tls !== undefined && ssl?.enabled) report.error(["ssl"], "tls and ssl are two spellings of one thing; keep one");
  for (const name of ["ca", "cert", "key"] as const) {
    if (tls?.[`${name}_file`] && tls[`${name}_pem`]) {
      report.error(["tls", `${name}_pem`], `give either ${name}_file or ${name}_pem`);
    }
  }
  if (ssl?.key_passphrase && ssl.key_passphrase_path) {
    report.error(["ssl", "key_passphrase_path"], "give either key_passphrase or key_passphrase_path");
  }

  const settings = settingsOf(options);
  const { section, certificate, key } = settings;
  if (certificate !== undefined && key === undefined) report.error(certificate.option, "a certificate needs its key");
  if (key !== undefined && certificate === undefined) report.error(key.option, "a key needs its certificate");
  if (settings.minVersion > settings.maxVersion) {
    report.error(["tls", "max_version"], `is below min_version, which is 1.${settings.minVersion}`);
  }
  if (secure === false) {
    if (!tls?.insecure) report.warn([section], "not used, because the address does not ask for TLS; write https://");
  } else if (settings.verification === "none") {
    const option = section === "tls" ? "insecure_skip_verify" : "verification_mode";
    report.warn([section, option], "the server is not verified, so anyone on the way can read the events");
  } else if (secure && tls?.insecure) {
    report.warn(["tls", "insecure"], "an https:// address uses TLS and verifies the server all the same");
  }

  const { filesOf, readMaterial } = await import("./material.js");
  for (const file of filesOf(settings)) report.reads?.(file);
  for (const { option, message, unreadable } of (await readMaterial(settings)).findings) {
    if (unreadable) report.warn(option, message);
    else report.error(option, message);
  }
}
