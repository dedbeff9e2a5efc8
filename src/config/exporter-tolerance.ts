import { NOT_APPLICABLE } from "./beats-body.js";
import { isDisabled } from "./inputs.js";
import type { Section } from "./section.js";

/** The Collector gives these to every exporter. They tune its client or its batching, and change no event. */
export const IGNORED: readonly string[] = Object.freeze([
  ...["read_buffer_size", "write_buffer_size", "max_idle_conns", "max_idle_conns_per_host", "max_conns_per_host"],
  ...["idle_conn_timeout", "disable_keep_alives", "http2_read_idle_timeout", "http2_ping_timeout"],
  ...["force_attempt_http2", "batcher"],
]);
/** Without these, the server would refuse the requests. */
const REFUSED: readonly string[] = Object.freeze(["auth", "middlewares", "cookies", "kerberos"]);

/** Reports the settings of other shippers that this exporter does not have, and returns the rest. */
export function withoutForeignSettings(section: Section, own: object): Section {
  const [foreign, rest] = section.split([...IGNORED, ...REFUSED].filter((key) => !Object.hasOwn(own, key)));
  for (const [key, setting] of foreign.children()) {
    if (IGNORED.includes(key)) setting.warn(NOT_APPLICABLE);
    else if (!isDisabled(setting)) {
      setting.error("is not supported; give the credentials in this exporter's own options, or as a header");
    }
  }
  return rest;
}
