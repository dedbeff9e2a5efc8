import { isIP, isIPv4, isIPv6 } from "node:net";
import path, { type PlatformPath } from "node:path";
import { format } from "node:util";
import type { Logger, LogLevel } from "../../component/logger.js";

/** What `require` gives a script. Each script gets objects of its own. */
export function scriptModules(logger: Logger, tag: string | undefined): ReadonlyMap<string, object> {
  const details = tag === undefined ? undefined : { tag };
  const logAt =
    (level: LogLevel) =>
    (...values: unknown[]): void =>
      logger[level](format(...values), details);
  const console = {
    debug: logAt("debug"),
    log: logAt("info"),
    info: logAt("info"),
    warn: logAt("warn"),
    error: logAt("error"),
  };
  return new Map<string, object>([
    ["console", console],
    ["net", { isIP, isIPv4, isIPv6 }],
    ["path", { ...pathModule(path), posix: pathModule(path.posix), win32: pathModule(path.win32) }],
  ]);
}

function pathModule({ basename, dirname, extname, isAbsolute, normalize, sep }: PlatformPath): object {
  return { basename, dirname, extname, isAbsolute, normalize, sep };
}
