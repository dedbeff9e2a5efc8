import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { errorCode } from "../../../component/errors.js";

/** The machine's /proc, which a container sees below `hostfs`. */
export class Proc {
  readonly root: string;

  constructor(hostfs = "/") {
    this.root = hostfs;
  }

  path(name: string): string {
    return join(this.root, "proc", name);
  }

  read(name: string): Promise<string> {
    return readFile(this.path(name), "utf8");
  }

  /** `undefined` if this system has no such file. Below `hostfs` that is an error: no other source knows the host. */
  optional(name: string): Promise<string | undefined> {
    return this.read(name).catch((error: unknown) => this.#absent(error));
  }

  /** A file that differs between namespaces. Below `hostfs`, only the host's first process shows the host's. */
  async namespaced(name: string): Promise<string> {
    return (this.root === "/" ? undefined : await this.read(`1/${name}`).catch(() => undefined)) ?? this.read(name);
  }

  optionalNamespaced(name: string): Promise<string | undefined> {
    return this.namespaced(name).catch((error: unknown) => this.#absent(error));
  }

  #absent(error: unknown): undefined {
    if (this.root !== "/" || errorCode(error) !== "ENOENT") throw error;
  }
}

export function rowsOf(text: string): string[][] {
  return text
    .split("\n")
    .filter((line) => line.trim() !== "")
    .map((line) => line.trim().split(/[ \t]+/));
}
