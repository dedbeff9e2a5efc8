import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { testData } from "../../support/files.js";
import { at, type Event, runCapture } from "./run.js";

const HOST_DEPENDENT = /^(@timestamp|@metadata\.|agent\.|ecs\.|host\.|event\.(start|end)$|network\.direction$)/;

/** Runs every case in `pcap/<folder>/expected.json` of the public test data through a host. */
export async function checkCases(context: Parameters<typeof testData>[0], folder: string) {
  const directory = join(testData(context), "pcap", folder);
  const readJson = (name: string) => JSON.parse(readFileSync(join(directory, name), "utf8"));
  const { cases } = readJson("expected.json");
  expect(cases.length).toBeGreaterThan(0);
  for (const { pcap, config, event_count, every_event, events: listed = [], golden } of cases) {
    for (const protocol of config["packetbeat.protocols"] ?? []) {
      protocol.idl_files &&= protocol.idl_files.map((name: string) => join(directory, name));
    }
    const { events, stats } = await runCapture(join(directory, pcap), config);
    expect(stats.failed, pcap).toEqual([]);
    expect(events.length, pcap).toBeGreaterThan(0);
    if (event_count !== null) expect(events.length, pcap).toBe(event_count);
    for (const [index, event] of events.entries()) check(event, every_event ?? {}, `${pcap}[${index}]`);
    for (const checks of listed) check(events[checks.index], checks, `${pcap}[${checks.index}]`);
    if (golden) expect(events.map(flatten), pcap).toEqual(expect.arrayContaining(readJson(golden).map(flatten)));
  }
}

function check(
  event: Event,
  { equals = {}, present = [], absent = [], length = {}, contains = {} }: Event,
  name: string,
) {
  expect(event, name).toBeDefined();
  for (const [path, value] of Object.entries(equals)) expect(at(event, path), `${name} ${path}`).toEqual(value);
  for (const path of present) expect(at(event, path), `${name} ${path}`).toBeDefined();
  for (const path of absent) expect(at(event, path), `${name} ${path}`).toBeUndefined();
  for (const [path, count] of Object.entries(length)) expect(at(event, path)?.length, `${name} ${path}`).toBe(count);
  for (const [path, text] of Object.entries(contains)) expect(at(event, path), `${name} ${path}`).toContain(text);
}

function flatten(event: Event) {
  const entries = (value: Event, path: string): [string, unknown][] =>
    typeof value === "object" && value !== null && !Array.isArray(value)
      ? Object.entries(value).flatMap(([key, below]) => entries(below, path === "" ? key : `${path}.${key}`))
      : [[path, value]];
  return Object.fromEntries(entries(event, "").filter(([path]) => !HOST_DEPENDENT.test(path)));
}
