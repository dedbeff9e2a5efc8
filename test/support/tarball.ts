import { execFile, execFileSync, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";

/** Packages the working tree, with the quickest compression, and resolves with the tarball's path. */
export async function packageVersion(version: string, out: string) {
  const args = [join(import.meta.dirname, "../../scripts/package.mjs"), "--version", version, "--out", out];
  return (await promisify(execFile)(process.execPath, [...args, "--level", "1"])).stdout.trim();
}

export function unpack(tarball: string, directory: string) {
  execFileSync("tar", ["-xzf", tarball, "-C", directory, "--strip-components", "1", "--no-same-owner"]);
}

/** Starts a program with an empty PATH, in a process group of its own, which is killed when the test ends. */
export function launch(file: string, args: string[], cwd: string, env: Record<string, string> = {}) {
  const child = spawn(file, args, {
    cwd,
    env: { PATH: "", AWS_EC2_METADATA_DISABLED: "true", ...env },
    detached: true,
  });
  const pid = child.pid as number;
  const program = {
    child,
    pid,
    stdout: "",
    stderr: "",
    /** Resolves when it and all that it started have ended. */
    exited: new Promise<number | null>((resolve) => child.on("close", resolve)),
    ended: false,
    async killAll() {
      try {
        if (!program.ended) process.kill(-pid, "SIGKILL");
      } catch {
        // They have just ended.
      }
      await program.exited;
    },
    async result() {
      return { status: await program.exited, stdout: program.stdout, stderr: program.stderr };
    },
  };
  child.on("close", () => Object.assign(program, { ended: true }));
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      program[name] += text;
    });
  }
  onTestFinished(program.killAll);
  return program;
}

/** The running children of a process, with their command lines. Linux only. */
export function childrenOf(pid: number) {
  const read = (file: string) => {
    try {
      return readFileSync(`/proc/${file}`, "utf8");
    } catch {
      return "";
    }
  };
  const pids = execFileSync("sh", ["-c", "cd /proc && echo [0-9]*"], { encoding: "utf8" }).trim().split(" ");
  return pids
    .filter((one) => read(`${one}/status`).includes(`\nPPid:\t${pid}\n`))
    .map((one) => ({ pid: Number(one), command: read(`${one}/cmdline`).replaceAll("\0", " ") }));
}
