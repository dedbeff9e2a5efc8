// Makes the self-contained tarball for this platform, from the source, node_modules and the Node that runs this script.
// npm run package -- [--version 1.2.3+build4] [--out DIRECTORY] [--level 1-9] [--node-license FILE]
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, relative, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { parseArgs } from "node:util";
import { createGzip } from "node:zlib";
import semver from "semver";
import { Header, Pax } from "tar";
import { BUNDLED, bundle } from "./bundle.mjs";

const root = join(import.meta.dirname, "..");
const platform = `${process.platform}-${process.arch}`;
/** What only compilers, debuggers and other runtimes read. */
const UNUSED = /\.([cm]?ts|map|md|markdown|tsbuildinfo|bare)$/i;
/** Second and third copies of the code, which the `exports` of these packages give to bundlers only. */
const FOR_BUNDLERS = /\/(@(aws|aws-sdk|smithy)\/[^/]+\/dist-es|@opentelemetry\/[^/]+\/build\/(esm|esnext))$/;
const LICENSE = /^(licen[cs]e|notice|copying)/i;
const BLOCK = 512;

const readJson = (file) => JSON.parse(fs.readFileSync(file, "utf8"));
const project = readJson(join(root, "package.json"));

function fail(message) {
  console.error(`package: ${message}`);
  process.exit(2);
}

function readOptions() {
  const text = (fallback) => ({ type: "string", ...(fallback && { default: fallback }) });
  const options = { version: text(project.version), out: text(join(root, "release")), level: text("6") };
  try {
    return parseArgs({ options: { ...options, "node-license": text() } }).values;
  } catch (error) {
    return fail(error.message);
  }
}

/** The folder of a package as Node finds it from `from`, if it is installed. */
function locate(name, from) {
  const folder = join(from, "node_modules", name);
  if (fs.existsSync(join(folder, "package.json"))) return folder;
  return from === root ? undefined : locate(name, dirname(from));
}

/** The folders of the packages that the bundle loads, and of all that they need. */
function productionPackages() {
  const found = new Set();
  const visit = (name, from, optional) => {
    const folder = locate(name, from);
    if (folder === undefined && !optional) fail(`${name} is not installed; run npm ci`);
    if (folder === undefined || found.has(folder) || name.startsWith("@types/")) return;
    found.add(folder);
    const manifest = readJson(join(folder, "package.json"));
    const { dependencies, peerDependencies, optionalDependencies = {}, peerDependenciesMeta = {} } = manifest;
    for (const next of Object.keys({ ...dependencies, ...peerDependencies, ...optionalDependencies })) {
      if (!peerDependenciesMeta[next]?.optional) visit(next, folder, next in optionalDependencies);
    }
  };
  for (const name of Object.keys(project.dependencies)) if (!BUNDLED.includes(name)) visit(name, root, false);
  return [...found].sort();
}

function* filesOf(folder) {
  for (const name of fs.readdirSync(folder).sort()) {
    const path = join(folder, name);
    if (name === "node_modules" || (basename(folder) === "prebuilds" && !name.startsWith(platform))) continue;
    if (FOR_BUNDLERS.test(path)) continue;
    if (fs.statSync(path).isDirectory()) yield* filesOf(path);
    else if (LICENSE.test(name) || !UNUSED.test(name)) yield path;
  }
}

function nodeLicense(given) {
  const prefix = dirname(dirname(process.execPath));
  const places = ["LICENSE", "share/doc/node/LICENSE", "share/doc/nodejs/LICENSE", "share/doc/nodejs/copyright"];
  const file = (given ? [given] : places.map((place) => join(prefix, place))).find(fs.existsSync);
  return file ?? fail("Node's licence must ship with it, and was not found; name it with --node-license FILE");
}

/** Each file of the archive as its name below the top folder, its content, and whether it is a program. */
function* contents(version, dist, license) {
  const read = (file) => fs.readFileSync(file);
  const json = (value) => Buffer.from(`${JSON.stringify(value, null, 2)}\n`);
  const home = `versions/${version}`;
  const packages = productionPackages();
  const credits = packages.map((folder) => {
    const { name, version, license = "see its folder" } = readJson(join(folder, "package.json"));
    return `${name} ${version}: ${license}\n`;
  });
  yield ["bulkhead", read(join(root, "scripts/launcher.sh")), true];
  yield ["current", Buffer.from(`${version}\n`)];
  yield ["LICENSE", read(join(root, "LICENSE"))];
  for (const file of filesOf(join(root, "examples/systemd"))) yield [`systemd/${basename(file)}`, read(file)];
  yield [`${home}/manifest.json`, json({ layout: 1, version, platform, node: process.versions.node })];
  yield [`${home}/package.json`, json({ name: project.name, version, type: "module", private: true })];
  yield [`${home}/node`, read(process.execPath), true];
  yield [`${home}/licenses/bulkhead.txt`, read(join(root, "LICENSE"))];
  yield [`${home}/licenses/node.txt`, read(license)];
  yield [`${home}/licenses/bundled.txt`, read(join(dist, "cli/BUNDLED-LICENSES.txt"))];
  yield [`${home}/licenses/node_modules.txt`, Buffer.from(credits.join(""))];
  for (const file of filesOf(dist)) yield [`${home}/dist/${relative(dist, file)}`, read(file)];
  for (const folder of packages) {
    for (const file of filesOf(folder)) yield [`${home}/${relative(root, file)}`, read(file)];
  }
}

/** Plain files and folders only, and nothing of the machine or the moment: the same input gives the same bytes. */
function* tarOf(top, files) {
  const mtime = new Date(Number(process.env.SOURCE_DATE_EPOCH ?? 1_700_000_000) * 1000);
  const entry = (path, type, mode, content = Buffer.alloc(0)) => {
    const header = new Header({ path, type, size: content.length, mode, mtime, uid: 0, gid: 0 });
    const long = header.encode() ? [new Pax({ path, mtime }).encode()] : [];
    return Buffer.concat([...long, header.block, content, Buffer.alloc(-content.length & (BLOCK - 1))]);
  };
  // A folder without an entry would get its mode from the umask of whoever unpacks.
  const listed = new Set(["."]);
  function* folders(path) {
    if (listed.has(path)) return;
    listed.add(path);
    yield* folders(dirname(path));
    yield entry(`${path}/`, "Directory", 0o755);
  }
  for (const [name, content, isProgram] of files) {
    yield* folders(dirname(`${top}/${name}`));
    yield entry(`${top}/${name}`, "File", isProgram ? 0o755 : 0o644, content);
  }
  yield Buffer.alloc(2 * BLOCK);
}

const { version, out, level, "node-license": givenLicense } = readOptions();
if (!/^\d\S*$/.test(version) || !semver.valid(version)) fail(`"${version}" is not a version such as 1.2.3+build4`);
if (!/^[1-9]$/.test(level)) fail("--level is gzip's, from 1 to 9");
if (process.platform === "win32") fail("there is no tarball for Windows; install with npm there");
if (process.config.variables.node_shared) fail("this Node needs its system's libnode; use a build from nodejs.org");
const license = nodeLicense(givenLicense);

const top = `bulkhead-${version}-${platform}`;
const file = resolve(out, `${top}.tar.gz`);
const dist = fs.mkdtempSync(join(tmpdir(), "bulkhead-package-"));
process.on("exit", () => {
  for (const path of [dist, `${file}.tmp`]) fs.rmSync(path, { recursive: true, force: true });
});
await bundle(dist, version);
fs.mkdirSync(out, { recursive: true });
const gzip = createGzip({ level: Number(level), chunkSize: 1 << 20 });
await pipeline(tarOf(top, contents(version, dist, license)), gzip, fs.createWriteStream(`${file}.tmp`));
fs.renameSync(`${file}.tmp`, file);
const sha512 = createHash("sha512").update(fs.readFileSync(file)).digest("hex");
fs.writeFileSync(`${file}.sha512`, `${sha512}  ${basename(file)}\n`);
console.log(file);
