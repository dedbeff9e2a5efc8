import { once } from "node:events";
import { chmod, lstat, mkdir, unlink } from "node:fs/promises";
import type { Server } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { dirname } from "node:path";
import { errorCode } from "../../component/errors.js";
import { type AdminAddress, describeAddress } from "../../config/admin.js";

/** Resolves with the address that was taken. A socket is its owner's alone by then. */
export async function listen(server: Server, address: AdminAddress): Promise<AdminAddress> {
  try {
    if (!("socket" in address)) {
      await once(server.listen(address), "listening");
      const { address: host, port } = server.address() as AddressInfo;
      return { host, port };
    }
    await mkdir(dirname(address.socket), { recursive: true, mode: 0o700 });
    await removeIfStale(address.socket);
    // The umask belongs to the whole process, so whoever connects before the mode is set is turned away instead.
    const turnAway = (socket: { destroy(): void }): void => socket.destroy();
    server.prependListener("connection", turnAway);
    await once(server.listen(address.socket), "listening");
    await chmod(address.socket, 0o600);
    for (let turn = 0; turn < 2; turn++) await new Promise(setImmediate);
    server.off("connection", turnAway);
    return address;
  } catch (error) {
    const cause = errorCode(error) === "EADDRINUSE" ? "another program already listens there" : error;
    throw new Error(`cannot listen on ${describeAddress(address)}`, { cause });
  }
}

/** A process that was killed leaves its socket behind. */
async function removeIfStale(path: string): Promise<void> {
  const found = await lstat(path).catch(() => undefined);
  if (found === undefined) return;
  if (!found.isSocket()) throw new Error("a file that is no socket is in the way");
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if (errorCode(error) === "ECONNREFUSED") await unlink(path);
  } finally {
    probe.destroy();
  }
}
