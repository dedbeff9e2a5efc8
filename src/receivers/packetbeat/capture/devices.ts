import { execFile } from "node:child_process";
import { networkInterfaces } from "node:os";
import { promisify } from "node:util";
import { errorCode } from "../../../component/errors.js";

export interface CaptureDevice {
  readonly name: string;
  readonly description: string | undefined;
  readonly addresses: readonly string[];
}

/** The devices that libpcap knows. A config may name one by its place in this list, from 0. Captures nothing. */
export async function listDevices(tcpdump = "tcpdump"): Promise<CaptureDevice[]> {
  const { stdout } = await promisify(execFile)(tcpdump, ["-D"], { timeout: 30_000 }).catch((error: unknown) => {
    throw cannotRun(tcpdump, error);
  });
  const addresses = networkInterfaces();
  return [...stdout.matchAll(/^\d+\.(\S+)(?: \((.*)\))?/gm)].map(([, name = "", description]) => ({
    name,
    description,
    addresses: addresses[name]?.map(({ address }) => address) ?? [],
  }));
}

export function cannotRun(tcpdump: string, error: unknown): Error {
  if (errorCode(error) !== "ENOENT") return new Error(`cannot run ${tcpdump}`, { cause: error });
  return new Error(`live capture needs tcpdump, and "${tcpdump}" was not found; install it, or give its path`);
}
