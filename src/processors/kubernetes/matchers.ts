import { FieldPath } from "../../component/field-path.js";
import type { Pattern } from "../../component/pattern/pattern.js";
import { fieldMatcher, isContainerId, type Matcher, pathMatcher } from "../container-enricher.js";
import type { Options } from "./options.js";

/** Below the directory: Docker's `<id>/…`, or the kubelet's link `<pod>_<namespace>_<container>-<id>.log`. */
const ID_BELOW = /^([0-9a-f]{64})(?:[/.-]|$)|-([0-9a-f]{64})\.log[^/]*$/;
/** Below the directory: `<namespace>_<pod>_<uid>/<container>/<restarts>.log`. */
const POD_BELOW = /^[^/_]+_[^/_]+_([^/_]+)\/(?:([^/]+)\/(\d+)\.log[^/]*$)?/;
/** Below the kubelet's own directory: `<uid>/volumes/…`. */
const VOLUME_BELOW = /^([^/_]+)\/volume(?:s|-subpaths)\//;
const USUAL_DIRECTORY = /\/(?:containers|pods)\//;

/** The key of one run of a container, for the files in `/var/log/pods`, whose paths hold no container id. */
export function runKey(uid: string, container: string, restarts: number | string): string {
  return `${uid}/${container}/${restarts}`;
}

export function matchersOf(options: Options): Matcher[] {
  const matchers = options.matchers.flatMap(({ logs_path, fields, field_format }): Matcher[] => [
    ...(logs_path === undefined ? [] : [logsPath(logs_path?.logs_path, logs_path?.resource_type)]),
    ...(fields?.lookup_fields.map((path) => lookUpField(path, fields.regex_pattern)) ?? []),
    ...(field_format ? [{ key: (event) => field_format.format.format(event), expects: isContainerId } as Matcher] : []),
  ]);
  if (options.default_matchers.enabled) matchers.push(logsPath(), fieldMatcher(new FieldPath("metricset.host")));
  return matchers;
}

function logsPath(directory?: string, type: "container" | "pod" = "container"): Matcher {
  const prefix = directory?.replaceAll("\\", "/").replace(/\/?$/, "/");
  return pathMatcher((native) => {
    const path = native.replaceAll("\\", "/");
    if (prefix !== undefined) return path.startsWith(prefix) ? keyBelow(path.slice(prefix.length), type) : undefined;
    // The host's directories may be mounted anywhere.
    for (let rest = path, found = USUAL_DIRECTORY.exec(rest); found !== null; found = USUAL_DIRECTORY.exec(rest)) {
      rest = rest.slice(found.index + found[0].length - 1);
      const key = keyBelow(rest.slice(1), type);
      if (key !== undefined) return key;
    }
    return undefined;
  });
}

function keyBelow(rest: string, type: "container" | "pod"): string | undefined {
  const [, uid, container, restarts] = POD_BELOW.exec(rest) ?? [];
  if (type === "pod") return uid ?? VOLUME_BELOW.exec(rest)?.[1];
  if (uid && container && restarts) return runKey(uid, container, restarts);
  const found = ID_BELOW.exec(rest);
  return found?.[1] ?? found?.[2];
}

function lookUpField(path: FieldPath, pattern: Pattern | undefined): Matcher {
  const whole = fieldMatcher(path);
  if (pattern === undefined) return whole;
  let lastText: string | undefined;
  let lastKey: string | undefined;
  return {
    ...whole,
    key(event) {
      const text = whole.key(event);
      if (text !== lastText) lastKey = text === undefined ? undefined : pattern.groups(text)?.get("key");
      lastText = text;
      return lastKey;
    },
  };
}
