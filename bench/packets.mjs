// node bench/packets.mjs [--transactions N --rounds N --keep FILE]: HTTP from a capture file, against tshark. Needs Linux.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, copyFileSync, mkdtempSync, openSync, readFileSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { bulkheadCommand } from "./lib/collectors.mjs";
import { verdict } from "./lib/contest.mjs";
import { median } from "./lib/process.mjs";

const { values } = parseArgs({
  options: {
    transactions: { type: "string", default: "200000" },
    rounds: { type: "string", default: "3" },
    keep: { type: "string" },
  },
});
const [CONCURRENT, PER_CONNECTION] = [100, 10];
const [FIN, SYN, ACK] = [1, 2, 16];
/** What Bulkhead's events hold, as far as tshark has a field for it. It prints a line for each message. */
const TSHARK_FIELDS = [
  ...["frame.time_epoch", "ip.src", "ip.dst", "tcp.srcport", "tcp.dstport", "http.request.method", "http.host"],
  ...["http.request.uri", "http.request.full_uri", "http.request.version", "http.user_agent", "http.referer"],
  ...["http.content_type", "http.content_length", "http.response.code", "http.response.phrase", "http.time"],
];

function exchange(number) {
  const request =
    `GET /items/${number}?page=${number % 7}&sort=price HTTP/1.1\r\nHost: shop.example.com\r\n` +
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0\r\nAccept: */*\r\n" +
    `Accept-Language: en\r\nReferer: http://shop.example.com/list/${number % 100}\r\nCookie: session=${number * 7919}\r\n\r\n`;
  // An opaque body, which tshark hands to no further dissector. One in five takes several segments.
  const body = "x".repeat(number % 5 === 0 ? 3000 : 100 + (number % 300));
  const chunked = number % 10 === 3;
  const response =
    `HTTP/1.1 ${number % 50 === 0 ? "404 Not Found" : "200 OK"}\r\nServer: nginx\r\nDate: Mon, 01 Jan 2024 00:00:00 GMT\r\n` +
    "Content-Type: application/octet-stream\r\n" +
    (chunked
      ? `Transfer-Encoding: chunked\r\n\r\n${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`
      : `Content-Length: ${body.length}\r\n\r\n${body}`);
  return { request, response };
}

/** Waves of keep-alive connections, each with its handshake, acknowledgements and close. Returns the file's size. */
function writeCapture(file, transactions) {
  const descriptor = openSync(file, "w");
  const block = Buffer.alloc(8 << 20);
  let [at, micros, size] = [block.write("d4c3b2a10200040000000000000000000000040001000000", "hex"), 0, 0];
  const send = (connection, side, flags, text = "") => {
    micros += 20;
    block.fill(0, at, at + 70);
    const record = [1_704_067_200 + Math.floor(micros / 1e6), micros % 1e6, 54 + text.length, 54 + text.length];
    for (const word of record) at = block.writeUInt32LE(word, at);
    block.write("020000000002020000000001080045", at, "hex");
    block.writeUInt16BE(40 + text.length, at + 16);
    block.writeUInt16BE(0x4006, at + 22);
    for (const [index, end] of [connection[side], connection[1 - side]].entries()) {
      block.writeUInt32BE(end.address, at + 26 + 4 * index);
      block.writeUInt16BE(end.port, at + 34 + 2 * index);
      block.writeUInt32BE(index === 0 || flags & ACK ? end.next : 0, at + 38 + 4 * index);
    }
    block.writeUInt32BE(0x5000ffff + (flags << 16), at + 46);
    at += 54 + block.write(text, at + 54, "latin1");
    connection[side].next += text.length + (flags & (SYN | FIN) ? 1 : 0);
  };
  for (let first = 0; first < transactions; first += CONCURRENT * PER_CONNECTION) {
    const connections = Array.from({ length: CONCURRENT }, (_, index) => [
      { address: 0x0a100000 + first / PER_CONNECTION + index, port: 40_000 + index, next: 1000 },
      { address: 0x0a000001, port: 80, next: 5000 },
    ]);
    const sendAll = (side, flags) => connections.map((connection) => send(connection, side, flags));
    sendAll(0, SYN);
    sendAll(1, SYN | ACK);
    sendAll(0, ACK);
    for (let round = 0; round < PER_CONNECTION; round++) {
      const exchanges = connections.map((_, index) => exchange(first + round * CONCURRENT + index));
      for (const [index, { request }] of exchanges.entries()) send(connections[index], 0, ACK, request);
      for (const [index, { response }] of exchanges.entries()) {
        for (let from = 0; from < response.length; from += 1460) {
          send(connections[index], 1, ACK, response.slice(from, from + 1460));
        }
      }
      sendAll(0, ACK);
    }
    sendAll(0, FIN | ACK);
    sendAll(1, FIN | ACK);
    sendAll(0, ACK);
    size += writeSync(descriptor, block, 0, at);
    at = 0;
  }
  closeSync(descriptor);
  return size;
}

/** Runs a command to its end, and checks that `mark` is in its output once for each transaction. */
async function measure(command, mark, transactions) {
  const started = performance.now();
  // The shell tells the CPU time of its child; the child's pid is for its memory.
  const script = '"$@" & echo "pid $!" >&2; wait $! && times >&2';
  const child = spawn("bash", ["-c", script, "bash", ...command], { stdio: ["ignore", "pipe", "pipe"] });
  let [log, seen, memory, tail] = ["", 0, 0, ""];
  child.stderr.on("data", (text) => {
    log += text;
  });
  child.stdout.on("data", (bytes) => {
    const text = tail + bytes.toString("latin1");
    for (let at = text.indexOf(mark); at >= 0; at = text.indexOf(mark, at + mark.length)) seen++;
    tail = text.slice(1 - mark.length);
  });
  const watch = setInterval(() => {
    try {
      const status = readFileSync(`/proc/${/pid (\d+)/.exec(log)[1]}/status`, "latin1");
      memory = Number(/VmHWM:\s+(\d+)/.exec(status)[1]) / 1024;
    } catch {
      // It has not begun, or has just ended.
    }
  }, 20);
  const [status] = await once(child, "close");
  clearInterval(watch);
  if (status !== 0 || seen !== transactions) throw new Error(`${command[0]} gave ${seen} of ${transactions}:\n${log}`);
  const times = [
    ...log
      .trim()
      .split("\n")
      .at(-1)
      .matchAll(/(\d+)m([\d.]+)s/g),
  ];
  const cpu = times.reduce((sum, [, minutes, seconds]) => sum + 60 * minutes + Number(seconds), 0);
  return { cpu, wall: (performance.now() - started) / 1000, memory };
}

const root = mkdtempSync(join(tmpdir(), "bulkhead-bench-"));
try {
  const file = join(root, "http.pcap");
  const wave = CONCURRENT * PER_CONNECTION;
  const transactions = Math.ceil(Number(values.transactions) / wave) * wave;
  const config = { "packetbeat.protocols": [{ type: "http", ports: [80] }], "output.console": {}, "path.data": root };
  const own = { name: "Bulkhead", command: bulkheadCommand(root, config, "-I", file), mark: '"duration":' };
  const version = /\d[\d.]+/.exec(spawnSync("tshark", ["--version"], { encoding: "utf8" }).stdout ?? "")?.[0];
  const fields = TSHARK_FIELDS.flatMap((field) => ["-e", field]);
  const command = ["tshark", "-n", "-r", file, "-Y", "http", "-T", "fields", ...fields];
  const contestants = version ? [own, { name: `tshark ${version}`, command, mark: "\tGET\t" }] : [own];
  if (!version) console.log("tshark is not installed, so Bulkhead runs alone.");

  const size = writeCapture(file, transactions);
  if (values.keep) copyFileSync(file, values.keep);
  console.log(`\n### ${transactions} HTTP transactions in a capture of ${Math.round(size / 2 ** 20)} MiB\n`);
  const runs = contestants.map(() => []);
  for (let round = 0; round < Number(values.rounds); round++) {
    for (const [index, one] of contestants.entries())
      runs[index].push(await measure(one.command, one.mark, transactions));
  }
  const [ours, theirs] = runs.map((all) =>
    Object.fromEntries(["cpu", "wall", "memory"].map((key) => [key, median(all.map((run) => run[key]))])),
  );
  const row = (name, count, { cpu, wall, memory }) =>
    console.log(`| ${name} | ${Math.round(count / wall)} | ${Math.round(count / cpu)} | ${Math.round(memory)} |`);
  console.log("| | Transactions per second | Per CPU-second | Peak memory, MiB |\n| --- | --- | --- | --- |");
  row(own.name, transactions, ours);
  if (theirs) row(contestants[1].name, transactions, theirs);
  writeCapture(file, 10 * transactions);
  const large = await measure(own.command, own.mark, 10 * transactions);
  row("Bulkhead, ten times the size", 10 * transactions, large);
  console.log();
  if (theirs) verdict("Transactions per second against tshark", theirs.wall / ours.wall, "at least", 2);
  if (theirs) verdict("Transactions per CPU-second against tshark", theirs.cpu / ours.cpu, "at least", 2);
  verdict("Peak memory at ten times the size", large.memory / ours.memory, "at most", 1.2);
} finally {
  rmSync(root, { recursive: true });
}
