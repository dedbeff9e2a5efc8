import { expect, test } from "vitest";
import {
  analyze,
  checkCases,
  checkMutations,
  checkSegmentation,
  type Step,
  type TcpOptions,
  tcpCapture,
} from "../kit/index.js";

export const SECRET = "hunter2";

/** Registers the tests that all five have, on a conversation, and gives a way to analyze others. */
export function suite(
  type: string,
  conversation: Step[],
  check: (events: Awaited<ReturnType<typeof analyze>>["events"]) => void,
) {
  const protocol = { type, ports: [7000], send_request: true, send_response: true };
  test("gives the expected events of the public captures", (context) => checkCases(context, type));
  test("follows a conversation, however it is cut, and shows no secret", async () => {
    const events = await checkSegmentation(conversation, protocol, { runs: 8 });
    expect(JSON.stringify(events)).not.toMatch(new RegExp(`${SECRET}|${btoa(SECRET).slice(0, 8)}`));
    check(events);
  });
  test("survives mutation", () => checkMutations(tcpCapture(conversation, { port: 7000 }), protocol, { runs: 60 }));
  return (steps: Step[], options: object = {}, tcp: Partial<TcpOptions> = {}) =>
    analyze(tcpCapture(steps, { port: 7000, ...tcp }), { ...protocol, ...options });
}
