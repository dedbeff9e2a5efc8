import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "zod";
import { defineExporter, defineReceiver, StoppedError } from "../../src/index.js";
import { imbalances } from "../admin/support.js";
import { DELIVERED, DOWN, QUICK } from "../support/components.js";
import { tempDirectory } from "../support/files.js";
import { onePipeline, startHost } from "../support/host.js";

const FILES = ["memory", "disk", "passing"];
const RECEIVERS = [...FILES.map((name) => `filestream/${name}`), "embedded", "fragile"];
const OPERATIONS = ["reload", "bad reload", "failing reload", "restart", "add", "remove", "fail", "outage"] as const;

/** An exporter that can be down, and a receiver that can fail. Both count how many of them are open. */
function parts() {
  const state = { down: false, open: 0, arrived: new Set<string>(), fail: (): void => undefined };
  const schema = z.strictObject({ edition: z.number(), broken: z.boolean() });
  const life = (broken: boolean) => ({
    async start() {
      state.open++;
      await delay(3);
      if (broken) throw new Error("it is broken");
    },
    close: () => void state.open--,
  });
  const sink = defineExporter({
    type: "sink",
    schema,
    create: ({ broken }) => ({
      ...life(broken),
      encode: (event, out) => out.text(String(event.get("message"))),
      async send(records) {
        await delay(2);
        if (state.down) return DOWN;
        for (const record of records.each()) state.arrived.add(record.toString());
        return DELIVERED;
      },
    }),
  });
  const fragile = defineReceiver({
    type: "fragile",
    schema,
    create: ({ broken }, { signal, once }) => ({
      ...life(broken),
      run: () =>
        new Promise((resolve, reject) => {
          state.fail = () => reject(new Error("it has failed"));
          if (once) resolve();
          signal.addEventListener("abort", () => resolve());
        }),
    }),
  });
  return { state, components: [sink, fragile] };
}

test.each([1, 2, 3, 4, 5, 6])("overlapping operations and a stop amid them lose nothing (seed %i)", async (seed) => {
  const directory = tempDirectory();
  const { state, components } = parts();
  const quick = { "queue.mem.flush.timeout": "2ms" };
  const file = (name: string, edition = 0) => ({
    ...quick,
    ...(name === "disk" && { "queue.disk": {} }),
    paths: [join(directory, name)],
    tags: [`${edition}`],
  });
  /** Each bit of `choice` changes one component. */
  const config = (choice: number, broken?: "sink" | "fragile") => {
    const receivers = {
      "filestream/memory": file("memory", choice & 1),
      "filestream/disk": file("disk", choice & 2),
      ...(choice & 4 && { "filestream/passing": file("passing") }),
      embedded: { ...quick, tags: [`${choice & 8}`] },
      fragile: { edition: 0, broken: broken === "fragile" },
    };
    const sink = { ...QUICK, edition: choice & 16, broken: broken === "sink" };
    return { ...onePipeline(receivers, { sink }), "path.data": join(directory, "data"), shutdown_timeout: "600ms" };
  };
  const { host } = await startHost(config(0), { components });

  const [owed, wrong, pending]: [string[], unknown[], Promise<unknown>[]] = [[], [], []];
  let number = 0;
  const flow = setInterval(() => {
    const line = `published ${number++}`;
    for (const name of FILES) {
      appendFileSync(join(directory, name), `${name} ${number}\n`);
      owed.push(`${name} ${number}`);
    }
    const refused = (error: unknown) => error instanceof StoppedError || wrong.push(error);
    pending.push(host.publish("embedded", line).then(() => owed.push(line), refused));
    wrong.push(...imbalances(host.status()));
  }, 5);
  const operate: Record<(typeof OPERATIONS)[number], (choice: number) => unknown> = {
    reload: (choice) => host.reload(config(choice)),
    "bad reload": () => host.reload({ unknown: true }),
    "failing reload": (choice) => host.reload(config(choice, choice % 3 ? "sink" : "fragile")),
    restart: (choice) => host.restart(RECEIVERS[choice % RECEIVERS.length] as string),
    add: () => host.addReceiver("filestream/passing", file("passing")),
    remove: () => host.removeReceiver("filestream/passing"),
    fail: () => state.fail(),
    outage(choice) {
      state.down = choice % 3 === 0;
    },
  };
  const step = fc.tuple(fc.constantFrom(...OPERATIONS), fc.nat(31), fc.nat(30));
  for (const [operation, choice, pause] of fc.sample(step, { seed, numRuns: 30, unbiased: true })) {
    const done = Promise.allSettled([operate[operation](choice)]);
    pending.push(done);
    await (pause % 4 === 0 ? done : delay(pause));
  }
  clearInterval(flow);
  await host.shutdown();
  await Promise.all(pending);
  expect([wrong, state.open]).toEqual([[], 0]);

  state.down = false;
  await (await startHost(config(4), { components, once: true })).host.finished();
  expect(owed.length).toBeGreaterThan(0);
  expect(owed.filter((line) => !state.arrived.has(line))).toEqual([]);
});
