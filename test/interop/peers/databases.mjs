import { chmodSync, mkdtempSync, readdirSync } from "node:fs";
import { tmpdir, userInfo } from "node:os";
import { join } from "node:path";
import { debianPackages } from "./debian.mjs";
import { freePort, run, startPeer } from "./support.mjs";

const timeoutMs = 60_000;

/** @param {string} name */
const scratch = (name) => mkdtempSync(join(tmpdir(), `bulkhead-${name}-`));

/** Starts Debian's memcached on a free loopback port, for TCP and UDP. */
export async function startMemcached() {
  await debianPackages(["memcached"]);
  const port = await freePort();
  const peer = await startPeer({
    name: "memcached",
    command: "memcached",
    args: ["-l", "127.0.0.1", "-p", String(port), "-U", String(port), "-u", userInfo().username, "-t", "1", "-vv"],
    scratchDir: scratch("memcached"),
    ready: /server listening \(udp\)/,
    timeoutMs,
  });
  return { ...peer, port };
}

/** Starts Debian's MariaDB on a free loopback port. `root` has no password, and there is a database `test`. */
export async function startMariadb() {
  await debianPackages(["mariadb-server"]);
  const port = await freePort();
  const scratchDir = scratch("mariadb");
  const common = [
    "--no-defaults",
    `--datadir=${scratchDir}/data`,
    `--user=${userInfo().username}`,
    "--innodb-log-file-size=8M",
  ];
  await run("mariadb-install-db", [...common, "--auth-root-authentication-method=normal"]);
  const peer = await startPeer({
    name: "MariaDB",
    command: "/usr/sbin/mariadbd",
    args: [
      ...common,
      "--bind-address=127.0.0.1",
      `--port=${port}`,
      `--socket=${scratchDir}/socket`,
      "--max-allowed-packet=64M",
    ],
    scratchDir,
    ready: /ready for connections/,
    timeoutMs,
  });
  return { ...peer, port };
}

/** Starts Debian's PostgreSQL on a free loopback port. The user `postgres` is trusted. */
export async function startPostgres() {
  await debianPackages(["postgresql"]);
  const port = await freePort();
  const scratchDir = scratch("postgres");
  chmodSync(scratchDir, 0o777);
  const version = Math.max(...readdirSync("/usr/lib/postgresql").map(Number));
  const [bin, data] = [`/usr/lib/postgresql/${version}/bin`, join(scratchDir, "data")];
  // PostgreSQL refuses to run as root.
  const asUser = userInfo().uid === 0 ? ["--reuid=postgres", "--regid=postgres", "--clear-groups"] : [];
  await run("setpriv", [
    ...asUser,
    `${bin}/initdb`,
    "-D",
    data,
    "-U",
    "postgres",
    "-A",
    "trust",
    "--no-sync",
    "--locale=C",
  ]);
  const peer = await startPeer({
    name: "PostgreSQL",
    command: "setpriv",
    args: [...asUser, `${bin}/postgres`, "-D", data, "-h", "127.0.0.1", "-p", String(port), "-k", scratchDir, "-F"],
    scratchDir,
    ready: /ready to accept connections/,
    timeoutMs,
  });
  return { ...peer, port };
}
