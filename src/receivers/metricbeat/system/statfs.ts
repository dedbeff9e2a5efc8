import { spawn } from "node:child_process";
import { statfs } from "node:fs/promises";

export interface Usage {
  readonly bsize: number;
  readonly blocks: number;
  readonly bfree: number;
  readonly bavail: number;
  readonly files: number;
  readonly ffree: number;
}

export type Statfs = (path: string, type: string, signal: AbortSignal) => Promise<Usage>;

/** The kernel answers for these by itself. Any other type may wait for a server or a daemon. */
const LOCAL: readonly string[] = Object.freeze([
  ...["ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "vfat", "exfat", "ntfs3", "squashfs", "erofs", "iso9660"],
  ...["overlay", "tmpfs", "devtmpfs", "ramfs", "rootfs", "proc", "sysfs", "devpts", "cgroup", "cgroup2", "mqueue"],
  ...["debugfs", "tracefs", "securityfs", "configfs", "pstore", "bpf", "hugetlbfs", "nsfs", "fusectl", "binfmt_misc"],
  ...["efivarfs", "selinuxfs", "rpc_pipefs", "unknown"],
]);

const CHILD = `let answer;
try { answer = require("fs").statfsSync(process.argv[1]); } catch ({ code, message }) { answer = { code, message }; }
console.log(JSON.stringify(answer));`;

/**
 * A call that hangs would keep one of Node's four file threads for good, and the process could not exit. So a mount
 * that may hang is asked by a child process, which can be killed.
 */
export const statMount: Statfs = (path, type, signal) => {
  if (LOCAL.includes(type)) return statfs(path);
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const env = { ...process.env, NODE_OPTIONS: "" };
    const child = spawn(process.execPath, ["-e", CHILD, "--", path], { env, stdio: ["ignore", "pipe", "ignore"] });
    const kill = (): void => {
      child.kill("SIGKILL");
      child.stdout?.destroy();
      child.unref();
    };
    signal.addEventListener("abort", kill);
    let text = "";
    child.on("error", reject).on("close", (status) => {
      signal.removeEventListener("abort", kill);
      if (status !== 0 || !text.startsWith("{")) return reject(new Error("the process that asked it failed"));
      const answer = JSON.parse(text) as Usage | { code: string; message: string };
      if ("message" in answer) reject(Object.assign(new Error(answer.message), { code: answer.code }));
      else resolve(answer);
    });
    child.stdout?.on("data", (chunk) => {
      text += chunk;
    });
  });
};
