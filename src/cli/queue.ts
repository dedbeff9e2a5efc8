import type { Command } from "commander";
import { openStorage, type Storage } from "../index.js";
import { withConfigFlags } from "./config-flags.js";
import { withRemotePart } from "./managed.js";
import { counted, print } from "./output.js";

type Report = Awaited<ReturnType<Storage["inspectQueues"]>>[number];

export function addQueueCommands(program: Command, exitWith: (status: number) => void): void {
  const inspect = program
    .command("queue")
    .description("inspect the disk queues")
    .command("inspect")
    .description("show the depth, age and damage of each disk queue; exits with 1 if there is damage");
  const loadConfig = withConfigFlags(inspect);
  inspect
    .option("--receiver <id>", "only the queues of this receiver")
    .option("--json", "one JSON object for each queue")
    .action(async ({ receiver, json }: { receiver?: string; json?: boolean }) => {
      const reports = await (await openStorage(await loadConfig().then(withRemotePart))).inspectQueues(receiver);
      const lines = json ? reports.map((report) => JSON.stringify(report)) : reports.flatMap(describe);
      for (const line of reports.length > 0 || json ? lines : ["No receiver has a disk queue."]) await print(line);
      exitWith(reports.some(({ damage, lostEvents }) => damage.length + lostEvents > 0) ? 1 : 0);
    });
}

function describe(report: Report): string[] {
  const { segments, bytes, compressedSegments, encryptedSegments, damage, lostEvents } = report;
  const waiting = Object.entries(report.exporters).map(([id, { events, oldest }]) => {
    const age = oldest === undefined ? "" : `, the oldest for ${ageOf(oldest)} (since ${oldest})`;
    return `${id}: ${counted(events, "event")} waiting${age}`;
  });
  const details = [
    `${counted(bytes, "byte")} in ${counted(segments, "segment")} (${compressedSegments} compressed, ${encryptedSegments} encrypted)`,
    ...waiting,
    ...damage.map(({ file, offset, bytes }) => `damaged: ${counted(bytes, "byte")} at ${offset} in ${file}`),
    ...(lostEvents > 0 ? [`lost: ${counted(lostEvents, "undelivered event")}`] : []),
    ...(damage.length + lostEvents === 0 ? ["no damage"] : []),
    ...report.setAside.map((file) => `set aside earlier: ${file}`),
    ...report.notes,
  ];
  return [
    `${report.receiver}, pipeline ${report.pipeline}: ${report.directory}`,
    ...details.map((line) => `  ${line}`),
  ];
}

function ageOf(time: string): string {
  const seconds = Math.max(0, Math.round((Date.now() - Date.parse(time)) / 1000));
  if (seconds < 120) return `${seconds}s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)}m` : `${Math.round(seconds / 3600)}h`;
}
