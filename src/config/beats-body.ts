import type { ReceiverDefinition } from "../component/receiver.js";
import type { Scope, Section } from "./section.js";

export const NOT_APPLICABLE = "does not apply to Bulkhead, and is ignored";

/** Sections of a filebeat.yml that change no event. Each gets one warning. */
export const IGNORED: readonly string[] = Object.freeze([
  ...["setup", "monitoring", "xpack", "management", "instrumentation", "seccomp", "features", "migration", "http"],
  ...["max_procs", "gc_percent", "keystore", "timestamp"],
]);
/** Sections that only the whole process can have. In a plain filebeat.yml they are taken out before this. */
export const HOST_ONLY: readonly string[] = Object.freeze(["output", "cloud", "logging", "shutdown_timeout"]);
/** Below `filebeat`: what older versions took, and what tunes things that Bulkhead does not have. */
export const OBSOLETE: readonly string[] = Object.freeze([
  ...["spool_size", "idle_timeout", "publish_async", "registry_file", "registry_flush", "registry_file_permissions"],
  "overwrite_pipelines",
]);

/** A scope in which `${a.b}` is first of all the body's own setting `a.b`. */
export function beatsScope(body: Section): Scope {
  const dialect = body.scope.dialect === "beats" ? "beats" : "nested";
  const setting: Scope["setting"] = (name) => {
    const found = body.find(name);
    if (found !== undefined) body.scope.problems.referenced(found.name);
    return found?.source ?? body.scope.setting(name);
  };
  return { ...body.scope, dialect, setting };
}

export function hasBeatsBody({ beat, inputsAt }: ReceiverDefinition): boolean {
  return (beat ?? inputsAt) !== undefined;
}

/** What a Beat's `autodiscover` starts, if it has one. */
export function discoveredBy({ inputsAt }: ReceiverDefinition): "logs" | "metrics" | undefined {
  return inputsAt?.startsWith("filebeat.") ? "logs" : inputsAt?.startsWith("metricbeat.") ? "metrics" : undefined;
}
