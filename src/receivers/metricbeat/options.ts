import { z } from "zod";
import type { OptionReport } from "../../component/definition.js";
import { positiveDuration } from "../../component/options.js";

/** What every module takes. */
export function moduleOptions<const Name extends string>(names: readonly Name[], defaults: readonly NoInfer<Name>[]) {
  const metricset = z.enum(names, {
    error: ({ input }) => `the metricset "${String(input)}" is not supported; this module has ${names.join(", ")}`,
  });
  return {
    metricsets: z
      .array(metricset)
      .min(1, "must name a metricset")
      .default([...defaults])
      .describe(`What to fetch: ${names.map((name) => `\`${name}\``).join(", ")}.`),
    period: positiveDuration().prefault("10s").describe("The time from one fetch to the next."),
    timeout: positiveDuration().optional().describe("How long a fetch may take; `period` unless set."),
    service: z
      .strictObject({ name: z.string().optional().describe("Added to each event as `service.name`.") })
      .prefault({})
      .describe("Describes what is monitored."),
  };
}

export interface ModuleOptions {
  readonly period: number;
  readonly timeout?: number | undefined;
  readonly service: { readonly name?: string | undefined };
}

/** An option of Metricbeat's that does nothing here. Pass it to `warnUnused`. */
export function unused(why: string) {
  return z.unknown().optional().describe(`Ignored with a warning: ${why}.`);
}

export function warnUnused<Options>(
  options: Options,
  keys: readonly (keyof Options & string)[],
  why: string,
  report: OptionReport,
): void {
  for (const key of keys) if (options[key] !== undefined) report.warn([key], `ignored: ${why}`);
}
