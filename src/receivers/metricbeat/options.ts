import { z } from "zod";
import type { OptionReport } from "../../component/definition.js";
import { positiveDuration } from "../../component/options.js";
import type { TlsOptions } from "../../protocols/tls.js";

/** What every module takes. The metricsets in `tolerated` pass the schema, for the module's `check` to speak of. */
export function moduleOptions<const Name extends string, const Tolerated extends string = never>(
  names: readonly Name[],
  defaults: readonly NoInfer<Name>[],
  tolerated: readonly Tolerated[] = [],
) {
  const metricset = z.enum([...names, ...tolerated], {
    error: ({ input }) => `the metricset "${String(input)}" is not supported; this module has ${names.join(", ")}`,
  });
  return {
    metricsets: z
      .array(metricset as z.ZodType<Name | Tolerated>)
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

/** Whether a host that names no scheme is reached over TLS. */
export function asksForTls({ ssl, tls }: TlsOptions): boolean {
  return ssl?.enabled === true || (tls !== undefined && !tls.insecure);
}
