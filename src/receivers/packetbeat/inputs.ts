import { z } from "zod";
import type { Analyzer, AnalyzerDefinition, CommonAnalyzerOptions } from "../../component/analyzer.js";
import { positiveDuration, signedDuration } from "../../component/options.js";
import {
  defineReceiver,
  type Receiver,
  type ReceiverContext,
  type ReceiverDefinition,
} from "../../component/receiver.js";
import { Roster } from "./roster.js";

/** An item of `packetbeat.protocols` is an input, so the host gives it its own fields, processors and index. */
export function protocolInput(definition: AnalyzerDefinition): ReceiverDefinition {
  const { type } = definition;
  const ports = z.array(z.int().min(1).max(65_535));
  const common = Object.entries({
    ports: definition.ports === undefined ? ports.min(1) : ports.default([...definition.ports]),
    send_request: z.boolean().default(false),
    send_response: z.boolean().default(false),
    transaction_timeout: positiveDuration().prefault("10s"),
  }).filter(([key]) => !(key in definition.schema.shape));
  type Options = Record<string, unknown> & CommonAnalyzerOptions;
  return defineReceiver({
    type,
    analyzer: definition,
    schema: definition.schema.safeExtend(Object.fromEntries(common)) as z.ZodType as z.ZodType<Options>,
    check: (options, report) => definition.check?.(options, report),
    create(options, context) {
      const { id, logger, paths, publish } = context;
      const count = (name: string, amount?: number): void => context.count(`${type}.${name}`, amount);
      const analyzer = definition.create(options, { id, logger, paths, count });
      return member(context, async (roster) => {
        await analyzer.start?.();
        roster.protocols.push({
          type,
          analyzer,
          ports: options.ports,
          timeoutMs: options.transaction_timeout,
          publish,
        });
      });
    },
  });
}

interface CheckedInput {
  readonly definition: ReceiverDefinition;
  readonly options: unknown;
}

/** A packet goes to one analyzer only. */
export function clash(one: CheckedInput, other: CheckedInput): string | undefined {
  const [first, second] = [one, other].map(({ options }) => (options as Partial<CommonAnalyzerOptions>)?.ports);
  if (first === undefined || second === undefined) return undefined;
  const port = second.find((number) => first.includes(number));
  if (port === undefined && first.length + second.length > 0) return undefined;
  const both = [transportsOf(one), transportsOf(other)];
  const ways = port === undefined ? (["icmp"] as const) : (["tcp", "udp"] as const);
  if (!ways.some((way) => both.every((analyzer) => analyzer?.[way]))) return undefined;
  const what = port === undefined ? "ICMP" : `port ${port}`;
  return `${what} is given to both ${one.definition.type} and ${other.definition.type}`;
}

/** Only an instance shows them, and making one has no effect. */
function transportsOf({ definition, options }: CheckedInput): Analyzer | undefined {
  const nothing = (): void => undefined;
  const logger = { debug: nothing, info: nothing, warn: nothing, error: nothing };
  const paths = { home: ".", config: ".", data: ".", logs: "." };
  return definition.analyzer?.create(options as never, { id: definition.type, logger, paths, count: nothing });
}

export const flowsInput = defineReceiver({
  type: "flows",
  schema: z.strictObject({
    timeout: positiveDuration().prefault("30s"),
    period: signedDuration().prefault("10s"),
    enable_delta_flow_reports: z.boolean().default(false),
  }),
  create: ({ timeout, period, enable_delta_flow_reports: deltas }, context) =>
    member(context, (roster) => {
      if (roster.flows !== undefined) throw new Error("flows are configured twice");
      roster.flows = {
        timeoutMs: timeout,
        periodMs: period > 0 ? period : undefined,
        deltas,
        publish: context.publish,
      };
    }),
});

function member(context: ReceiverContext, signUp: (roster: Roster) => Promise<void> | void): Receiver {
  let roster: Roster | undefined;
  return {
    async start() {
      roster = await Roster.of(context);
      if (roster.sealed) throw new Error("a protocol cannot join a running capture; reload the whole config instead");
      await signUp(roster);
    },
    async run() {
      await roster?.ended;
    },
  };
}
