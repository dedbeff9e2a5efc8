import { resolve } from "node:path";
import { z } from "zod";
import { signedDuration } from "../component/options.js";
import type { Paths } from "../component/paths.js";
import { NOT_APPLICABLE } from "./beats-body.js";
import { read } from "./read.js";
import type { Section } from "./section.js";
import type { ReceiverSettings } from "./settings.js";

export function defaultRegistry(paths: Paths): ReceiverSettings["registry"] {
  return { directory: resolve(paths.data, "registry"), flushMs: undefined };
}

export function readRegistry(section: Section | undefined, paths: Paths): ReceiverSettings["registry"] {
  if (section === undefined) return defaultRegistry(paths);
  const unused = ["file_permissions", "migrate_file", "cleanup_interval", "backend"];
  const [ignored, rest] = section.split(unused);
  for (const [key, setting] of ignored.children()) {
    if (key !== "file_permissions") setting.warn(NOT_APPLICABLE);
    // Written in octal, or as the number that this stands for.
    else if (!/^(0?o?600|384)$/.test(read(setting, z.string()) ?? "")) setting.warn("ignored: state is always 0600");
  }
  const schema = z.strictObject({ path: z.string().default("registry"), flush: signedDuration().optional() });
  const options = read(rest, schema, unused);
  if (options === undefined) return defaultRegistry(paths);
  return { directory: resolve(paths.data, options.path), flushMs: options.flush && Math.max(0, options.flush) };
}
