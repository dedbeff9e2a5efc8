import { createHash, generateKeyPairSync, type KeyObject } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { ServerOptions } from "node:https";
import { gzipSync } from "node:zlib";
import { Header, type HeaderData } from "tar";
import { publicKeyText, signArtifact } from "../../src/fleet/signing/index.js";
import { artifactName, PLATFORM } from "../../src/fleet/upgrade/names.js";
import { startServer } from "./http.js";

export type Entry = HeaderData & { content?: string | Buffer };

export function tarball(entries: Entry[]) {
  const blocks = entries.flatMap(({ content = "", ...data }) => {
    const body = Buffer.from(content);
    const header = new Header({ type: "File", mode: 0o755, size: body.length, mtime: new Date(0), ...data });
    header.encode();
    return [header.block as Buffer, body, Buffer.alloc(-body.length & 511)];
  });
  return gzipSync(Buffer.concat([...blocks, Buffer.alloc(1024)]));
}

/** A build whose `node` is a shell script. Unless told otherwise, it answers --version. */
export function smallBuild(version: string, script = `echo ${version}`, more: Entry[] = []) {
  const manifest = JSON.stringify({ layout: 1, version, platform: PLATFORM });
  return tarball([
    { path: `top/versions/${version}/manifest.json`, content: manifest },
    { path: `top/versions/${version}/node`, content: `#!/bin/sh\n${script}\n` },
    ...more,
  ]);
}

export function keyPair() {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
  return { privateKey, publicKey: publicKeyText(publicKey) };
}

/** Returns true if it has answered. */
type Intercept = (request: IncomingMessage, response: ServerResponse) => unknown;

/** A loopback server of signed artifacts. */
export async function startMirror(privateKey: KeyObject, tls?: ServerOptions) {
  const files = new Map<string, Buffer | string>();
  const requests: string[] = [];
  const server = await startServer(
    (request, _, response) => {
      requests.push(request.url ?? "");
      if (mirror.intercept?.(request, response)) return;
      const content = files.get(request.url?.split("?")[0] ?? "");
      response.writeHead(content === undefined ? 404 : 200).end(content);
    },
    { tls },
  );
  const mirror = {
    ...server,
    files,
    requests,
    intercept: undefined as Intercept | undefined,
    /** Returns the artifact's path. */
    offer(version: string, content: Buffer, { key = privateKey, path = `/${artifactName(version)}` } = {}) {
      const sha512 = createHash("sha512").update(content).digest("hex");
      files.set(path, content);
      files.set(`${path}.sha512`, `${sha512}  ${path.slice(1)}\n`);
      files.set(`${path}.sig`, signArtifact(artifactName(version), { size: content.length, sha512 }, key));
      return path;
    },
  };
  return mirror;
}
