import { existsSync, readFileSync } from "node:fs";
import { basename, dirname, extname, resolve } from "node:path";
import { describeError } from "../../../../component/errors.js";
import { decodeTextFile } from "../../../../component/text-file.js";
import { type Document, type Method, parseIdl, type Service } from "./idl-parser.js";

export interface Signature extends Method {
  /** The service that declares it. */
  readonly service: string;
}

/** By a method's name, and by `Service:method` as multiplexing clients send it. */
export type Signatures = ReadonlyMap<string, Signature>;

interface Declared extends Service {
  /** Its file's name, by which other files refer to it. */
  readonly scope: string;
}

/** Reads IDL files and those they include. `seen` hears of each file before it is read. */
export function loadSignatures(files: readonly string[], seen?: (file: string) => void): Signatures {
  const services: Declared[] = [];
  // A set's iteration takes in what is added meanwhile.
  const queue = new Set(files);
  for (const file of queue) {
    seen?.(file);
    const document = read(file);
    for (const name of document.includes) queue.add(locate(name, file, files));
    for (const service of document.services) services.push({ ...service, scope: basename(file, extname(file)) });
  }
  const byName = new Map(services.map((service) => [`${service.scope}.${service.name}`, service]));
  const signatures = new Map<string, Signature>();
  for (const service of services) {
    const lineage = new Set([service]);
    for (const { scope, name, parent, methods } of lineage) {
      for (const method of methods) {
        const keys = [`${service.name}:${method.name}`, ...(lineage.size === 1 ? [method.name] : [])];
        for (const key of keys) if (!signatures.has(key)) signatures.set(key, { ...method, service: name });
      }
      if (parent === undefined) continue;
      const found = byName.get(`${scope}.${parent}`) ?? byName.get(parent);
      if (found === undefined) throw new Error(`the service ${name} extends ${parent}, which no IDL file declares`);
      lineage.add(found);
    }
  }
  return signatures;
}

function read(file: string): Document {
  try {
    return parseIdl(decodeTextFile(readFileSync(file)));
  } catch (error) {
    throw new Error(`cannot read the IDL file ${file}: ${describeError(error)}`);
  }
}

/** Next to the including file. The configured files stand in for the compiler's `-I`. */
function locate(name: string, includer: string, configured: readonly string[]): string {
  const candidates = [includer, ...configured].map((file) => resolve(dirname(file), name));
  const found =
    candidates.find((file) => existsSync(file)) ?? configured.find((file) => basename(file) === basename(name));
  if (found !== undefined) return found;
  throw new Error(`the IDL file ${includer} includes ${name}, which is missing; add it to idl_files`);
}
