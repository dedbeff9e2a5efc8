import { hostname } from "node:os";
import { VERSION } from "../../component/version.js";
import type { Host } from "../../index.js";
import type { UpgradeDetails } from "../upgrade/index.js";

/** OpenTelemetry's names, where Node's differ. */
const OTEL_NAMES: Readonly<Record<string, string>> = Object.freeze({ win32: "windows", x64: "amd64", ia32: "x86" });
const IDENTIFYING = /^service\.(name|namespace|version|instance\.id)$/;

export function describeAgent(uid: string, given: object, upgrade_details: UpgradeDetails | undefined): object {
  const attributes = attributesOf({
    "service.name": "bulkhead",
    "service.version": VERSION,
    "service.instance.id": uid,
    "host.name": hostname(),
    "host.arch": OTEL_NAMES[process.arch] ?? process.arch,
    "os.type": OTEL_NAMES[process.platform] ?? process.platform,
    ...given,
    upgrade_details,
  });
  return {
    identifying: attributes.filter(({ key }) => IDENTIFYING.test(key)),
    other: attributes.filter(({ key }) => !IDENTIFYING.test(key)),
  };
}

function attributesOf(values: object): { key: string; value: object }[] {
  return Object.entries(values).flatMap(([key, value]: [string, unknown]): { key: string; value: object }[] => {
    if (typeof value === "string") return [{ key, value: { text: value.toWellFormed() } }];
    if (typeof value === "number") return [{ key, value: { number: value } }];
    return value ? [{ key, value: { map: { values: attributesOf(value) } } }] : [];
  });
}

interface Condition {
  readonly healthy: boolean;
  readonly status: string;
  readonly last_error: string;
}

/** The health of a host and its components. Each carries the time at which it was first seen so, and else no clock. */
export class HealthReporter {
  readonly #started = nanoseconds(performance.timeOrigin);
  #seen = new Map<string, { readonly text: string; readonly time: string; readonly since: string | undefined }>();

  report({ state, problems, receivers, exporters }: ReturnType<Host["status"]>): object {
    const earlier = this.#seen;
    this.#seen = new Map();
    const timed = (key: string, condition: Condition, isUp: boolean): object => {
      const text = JSON.stringify(condition);
      const before = earlier.get(key);
      const time = before?.text === text ? before.time : nanoseconds(Date.now());
      // To the server, a start time of 0 means that it does not run.
      const since = isUp ? (before?.since ?? (key === "" ? this.#started : time)) : undefined;
      this.#seen.set(key, { text, time, since });
      // Protobuf's text is UTF-8, and a message that was cut short may end in half a character.
      return { ...condition, last_error: condition.last_error.toWellFormed(), status_time: time, start_time: since };
    };
    const component = (key: string, status: string, error: string | undefined, isUp = true): object => ({
      key,
      value: timed(key, { healthy: error === undefined, status, last_error: error ?? "" }, isUp),
    });
    const components = [
      ...Object.entries(receivers).map(([id, one]) =>
        component(
          `receiver:${id}`,
          one.state,
          one.error ?? (one.state === "failed" ? one.state : undefined),
          one.state === "running",
        ),
      ),
      ...Object.entries(exporters).map(([id, one]) => {
        const well = one.state === "idle" || one.state === "healthy";
        return component(`exporter:${id}`, one.state, well ? undefined : (one.last_error?.message ?? one.state));
      }),
    ];
    const whole = { healthy: problems.length === 0, status: state, last_error: problems.join("; ") };
    return { ...timed("", whole, state === "running"), components };
  }
}

function nanoseconds(ms: number): string {
  return `${Math.floor(ms)}000000`;
}
