import type { Command } from "commander";
import { listDevices } from "../index.js";

export function addDevicesCommand(program: Command): void {
  program
    .command("devices")
    .description("list the devices that packets can be captured on")
    .option("--tcpdump <program>", "the tcpdump to ask", "tcpdump")
    .action(async ({ tcpdump }: { tcpdump: string }) => {
      for (const [index, { name, description, addresses }] of (await listDevices(tcpdump)).entries()) {
        const ips = addresses.join(" ") || "Not assigned ip address";
        process.stdout.write(`${index}: ${name} (${description ?? "No description available"}) (${ips})\n`);
      }
    });
}
