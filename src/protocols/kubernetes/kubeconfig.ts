import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { load, YAMLException } from "js-yaml";
import { z } from "zod";
import { errorCode } from "../../component/errors.js";
import { decodeTextFile } from "../../component/text-file.js";
import type { Access } from "./access.js";

const text = z.string().nullish();
const execSchema = z.object({
  command: z.string(),
  apiVersion: text,
  args: z.array(z.coerce.string()).nullish(),
  env: z.array(z.object({ name: z.string(), value: z.coerce.string() })).nullish(),
  provideClusterInfo: z.boolean().nullish(),
});
const clusterSchema = z.object({
  server: z.string(),
  "certificate-authority": text,
  "certificate-authority-data": text,
  "insecure-skip-tls-verify": z.boolean().nullish(),
  "tls-server-name": text,
  "proxy-url": text,
});
const userSchema = z.object({
  token: text,
  tokenFile: text,
  username: text,
  password: text,
  "client-certificate": text,
  "client-certificate-data": text,
  "client-key": text,
  "client-key-data": text,
  exec: execSchema.nullish(),
  "auth-provider": z.null({ error: "is not supported; use an exec plugin" }).optional(),
  as: z.null({ error: "impersonation is not supported" }).optional(),
});
const contextSchema = z.object({ cluster: z.string(), user: text });
const entries = z.array(z.looseObject({ name: z.coerce.string() })).nullish();
const fileSchema = z.object({ "current-context": text, clusters: entries, users: entries, contexts: entries });
const credentialSchema = z.object({
  status: z.object({ token: text, clientCertificateData: text, clientKeyData: text, expirationTimestamp: text }),
});

interface File {
  readonly path: string;
  readonly content: z.output<typeof fileSchema>;
}

/** Reads a context of one or more kubeconfig files. As for kubectl, the first file that sets a name wins. */
export async function kubeconfigAccess(
  paths: readonly string[],
  wanted: string | undefined,
  signal: AbortSignal,
): Promise<Access> {
  const files = await readFiles(paths);
  const name = wanted ?? files.map((file) => file.content["current-context"]).find(Boolean);
  if (!name) throw new Error(`${paths.join(", ")} has no current-context; set kube_context`);
  const context = find(files, "context", name, contextSchema).entry;
  const { entry: cluster, directory } = find(files, "cluster", context.cluster, clusterSchema);
  const ca_pem = await pem(cluster["certificate-authority-data"], cluster["certificate-authority"], directory);
  const tls = {
    ca_pem,
    insecure_skip_verify: cluster["insecure-skip-tls-verify"] ?? false,
    server_name_override: cluster["tls-server-name"] ?? undefined,
  };
  const access = { server: cluster.server, name: context.cluster, proxy: cluster["proxy-url"] ?? undefined, tls };
  if (!context.user) return access;

  const { entry: user, directory: home } = find(files, "user", context.user, userSchema);
  const info = {
    server: cluster.server,
    "certificate-authority-data": ca_pem && Buffer.from(ca_pem).toString("base64"),
  };
  const issued = user.exec ? await runPlugin(user.exec, home, info, signal) : undefined;
  const stored = user.tokenFile ? (await readText(resolve(home, user.tokenFile))).trim() : user.token;
  const token = stored || issued?.token;
  const basic = user.username ? Buffer.from(`${user.username}:${user.password ?? ""}`).toString("base64") : undefined;
  const cert_pem = await pem(user["client-certificate-data"], user["client-certificate"], home);
  const key_pem = await pem(user["client-key-data"], user["client-key"], home);
  return {
    ...access,
    tls: {
      ...tls,
      cert_pem: issued?.clientCertificateData ?? cert_pem,
      key_pem: issued?.clientKeyData ?? key_pem,
    },
    authorization: token ? `Bearer ${token}` : basic && `Basic ${basic}`,
    // A plugin's credential without an expiry lasts until the server refuses it.
    expiresAt: issued && (Date.parse(issued.expirationTimestamp ?? "") - 10_000 || Number.POSITIVE_INFINITY),
  };
}

async function readText(path: string): Promise<string> {
  return decodeTextFile(await readFile(path));
}

async function readFiles(paths: readonly string[]): Promise<File[]> {
  const files: File[] = [];
  for (const path of paths) {
    let content: unknown;
    try {
      const source = await readText(path);
      content = source.trim() === "" ? {} : load(source);
    } catch (error) {
      if (errorCode(error) === "ENOENT") continue;
      if (!(error instanceof YAMLException)) throw new Error(`cannot read the kubeconfig ${path}`, { cause: error });
      // The parser's own message quotes the lines around, which hold credentials.
      throw new Error(`${path}:${(error.mark?.line ?? 0) + 1}: the kubeconfig is not valid YAML`);
    }
    files.push({ path, content: checked(fileSchema, content, `the kubeconfig ${path}`) });
  }
  if (files.length === 0) throw new Error(`the kubeconfig ${paths.join(", ")} does not exist`);
  return files;
}

function find<T>(files: File[], kind: "context" | "cluster" | "user", name: string, schema: z.ZodType<T>) {
  for (const { path, content } of files) {
    const found = content[`${kind}s`]?.find((entry) => entry.name === name);
    if (found === undefined) continue;
    return { entry: checked(schema, found[kind] ?? {}, `the ${kind} "${name}" in ${path}`), directory: dirname(path) };
  }
  throw new Error(`${files.map((file) => file.path).join(", ")} has no ${kind} "${name}"`);
}

function checked<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) => [...(path.length ? [path.join(".")] : []), message]);
  throw new Error(`${what}: ${problems.map((problem) => problem.join(": ")).join("; ")}`);
}

async function pem(data: string | null | undefined, file: string | null | undefined, directory: string) {
  if (data) return Buffer.from(data, "base64").toString();
  return file ? readText(resolve(directory, file)) : undefined;
}

async function runPlugin(exec: z.output<typeof execSchema>, directory: string, cluster: object, signal: AbortSignal) {
  const spec = { interactive: false, ...(exec.provideClusterInfo && { cluster }) };
  const env = {
    ...process.env,
    ...Object.fromEntries((exec.env ?? []).map(({ name, value }) => [name, value])),
    KUBERNETES_EXEC_INFO: JSON.stringify({ apiVersion: exec.apiVersion, kind: "ExecCredential", spec }),
  };
  const command = exec.command.includes("/") ? resolve(directory, exec.command) : exec.command;
  const what = `the credential plugin ${exec.command}`;
  const output = await new Promise<unknown>((done, fail) => {
    // Its arguments and what it prints may hold secrets, so no message repeats them.
    execFile(command, exec.args ?? [], { env, signal, timeout: 30_000 }, (error, stdout) => {
      if (error) return fail(new Error(`${what} failed (${error.code ?? error.signal})`));
      try {
        done(JSON.parse(stdout));
      } catch {
        fail(new Error(`${what} printed no JSON`));
      }
    }).stdin?.end();
  });
  return checked(credentialSchema, output, `the answer of ${what}`).status;
}
