import { chmodSync, cpSync, readFileSync } from "node:fs";
import { join as joinPath } from "node:path";
import { describe, expect, inject, test } from "vitest";
import { createHost } from "../../src/index.js";
import { filterFor } from "../../src/receivers/packetbeat/capture/filter.js";
import { packetbeatOptions } from "../../src/receivers/packetbeat/options.js";
import { runCommand } from "../support/command.js";
import { tempDirectory, writeFile } from "../support/files.js";
import { captureExporter, onePipeline, startHost } from "../support/host.js";
import { until } from "../support/wait.js";
import {
  ACK,
  analyze,
  be16,
  be32,
  checkCases,
  checkMutations,
  checkSegmentation,
  ethernet,
  type Frame,
  ipPacket,
  join,
  le32,
  pcap,
  runCapture,
  START_SECONDS,
  type Step,
  SYN,
  tcpCapture,
  tcpFrames,
  tcpSegment,
  udpCapture,
} from "./kit/index.js";

const HTTP = { type: "http", ports: [80] };
const OK = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";
const exchange = (path = "/"): Step[] => [{ client: `GET ${path} HTTP/1.1\r\n\r\n` }, { server: OK }];
const FRAMES = tcpFrames(exchange(), { port: 80 });
const queries = async (capture: Buffer) =>
  (await analyze(capture, HTTP)).events.map(({ query, status }) => `${query} ${status}`);
const framesOf = (list: Buffer[]): Frame[] => list.map((bytes, index) => ({ micros: 1000 * index, bytes }));

const name = (text: string) => join(...text.split(".").flatMap((label) => [[label.length], label]), [0]);
const record = (type: number, data: Buffer) => join([0xc0, 12], be16(type), be16(1), be32(60), be16(data.length), data);
const dnsMessage = (id: number, flags: number, type: number, answers: Buffer[] = [], extra: Buffer[] = []) =>
  join(
    ...[id, flags, 1, answers.length, 0, extra.length].map(be16),
    name("www.example.co.uk"),
    be16(type),
    be16(1),
    ...answers,
    ...extra,
  );

test.for(["icmp", "dns", "dhcpv4", "http", "vlan-ipv6"])("the public captures of %s", (folder, context) =>
  checkCases(context, folder),
);

describe("capture files", () => {
  test("big-endian pcap with nanoseconds", async () => {
    const header = join(be32(0xa1b23c4d), [0, 2, 0, 4], Buffer.alloc(12), be32(1));
    const records = FRAMES.map(({ micros, bytes }) =>
      join(...[START_SECONDS, micros * 1001, bytes.length, bytes.length].map(be32), bytes),
    );
    expect((await analyze(join(header, ...records), HTTP)).events[0].event.duration).toBe(1_001_000);
  });

  test("pcapng with two sections, several interfaces and their own resolutions", async () => {
    const section = (word: typeof be32, half: typeof be16, resolution: number, ticks: bigint, frames: Frame[]) => {
      const block = (type: number, ...parts: Buffer[]) => {
        const body = Buffer.concat(parts, (join(...parts).length + 3) & ~3);
        return join(word(type), word(body.length + 12), body, word(body.length + 12));
      };
      const packets = frames.map(({ micros, bytes }) => {
        const time = BigInt(START_SECONDS) * ticks + (BigInt(micros) * ticks) / 1_000_000n;
        const words = [1, Number(time >> 32n), Number(time & 0xffffffffn), bytes.length - 14, bytes.length - 14];
        return block(6, ...words.map(word), bytes.subarray(14));
      });
      return join(
        block(0x0a0d0d0a, word(0x1a2b3c4d), half(1), half(0), Buffer.alloc(8, 255)),
        block(1, half(1), half(0), word(0)),
        block(1, half(101), half(0), word(0), half(9), half(1), join([resolution, 0, 0, 0])),
        block(0xbad, word(7)),
        ...packets,
      );
    };
    const later = tcpFrames(exchange("/2"), { port: 80, clientPort: 5, startMs: 499 });
    const little = section(le32, (value) => be16(value).reverse(), 9, 10n ** 9n, FRAMES);
    const { events } = await analyze(join(little, section(be32, be16, 0x80 | 20, 2n ** 20n, later)), HTTP);
    expect(events.map((event) => event["@timestamp"])).toEqual([
      "2024-01-01T00:00:00.001Z",
      "2024-01-01T00:00:00.500Z",
    ]);
  });

  test("a file that is cut short, damaged or no capture says so, and gives what it has", async () => {
    const body = { "packetbeat.protocols": [HTTP] };
    const cut = await runCapture(pcap(FRAMES).subarray(0, -5), body);
    expect([cut.events.length, cut.counters["capture.truncated"], cut.stats.failed]).toEqual([1, 1, []]);
    const damaged = await runCapture(join(pcap(FRAMES), Buffer.alloc(20, 255)), body);
    expect(damaged.events).toHaveLength(1);
    expect(damaged.stats.receivers.packetbeatreceiver.error).toMatch(/test.pcap: it is damaged at byte \d+/);
    const other = await runCapture(join("plain text"), body);
    expect(other.stats.receivers.packetbeatreceiver.error).toMatch(/neither pcap nor pcapng/);
  });

  test("a file waits for a small queue, across the blocks that it is read in", async () => {
    const steps = Array.from({ length: 700 }, (_, index) => exchange(`/${index}?${"x".repeat(1500)}`)).flat();
    const body = { "packetbeat.protocols": [HTTP], "queue.mem": { events: 64, "flush.min_events": 32 } };
    const { events } = await runCapture(tcpCapture(steps, { port: 80 }), body);
    expect(events.map(({ url }) => url.path)).toEqual(Array.from({ length: 700 }, (_, index) => `/${index}`));
  });
});

describe("decoding", () => {
  test.for<[string, number, number[]]>([
    ["Linux cooked", 113, [...Array(14).fill(0), 8, 0]],
    ["Linux cooked v2", 276, [8, 0, ...Array(18).fill(0)]],
    ["loopback", 0, [2, 0, 0, 0]],
    ["raw IP", 101, []],
    ["two VLAN tags", 1, [...Array(12).fill(0), 0x88, 0xa8, 0, 5, 0x81, 0, 0, 6, 8, 0]],
  ])("%s, with padding", async ([, linkType, header]) => {
    const frames = FRAMES.map(({ micros, bytes }) => ({ micros, bytes: join(header, bytes.subarray(14), [0, 0]) }));
    expect(await queries(pcap(frames, linkType))).toEqual(["GET / OK"]);
  });

  test("an unknown link is counted and reported", async () => {
    const { counters, logs } = await analyze(pcap(FRAMES, 127), HTTP);
    expect(counters["packets.unknown_link"]).toBe(FRAMES.length);
    expect(logs.map(({ message }) => message)).toEqual([expect.stringContaining("link type 127")]);
  });

  test("fragments of IPv4 and IPv6, out of order and behind extension headers", async () => {
    const query = dnsMessage(1, 0, 1);
    const udp = join(be16(9), be16(53), be16(8 + query.length), [0, 0], query);
    const v4 = (from: number, to?: number) =>
      ipPacket("10.0.0.1", "10.0.0.2", 17, udp.subarray(from, to), 7, from / 8 + (to ? 0x2000 : 0));
    const v6 = (from: number, to?: number) => {
      const headers = join([44, 0, 1, 4, 0, 0, 0, 0], [17, 0], be16(from + (to ? 1 : 0)), be32(7));
      return ipPacket("2001:db8::1", "2001:db8:0:1::", 0, join(headers, udp.subarray(from, to)));
    };
    const packets = [v4(32), v6(16), v4(0, 16), v4(8, 32), v6(0, 16), v4(0, 16)];
    const capture = pcap(framesOf(packets.map((packet) => ethernet(packet))));
    const { events, counters } = await analyze(capture, { type: "dns" });
    expect(events.map(({ server, resource }) => `${server.ip} ${resource}`)).toEqual([
      "10.0.0.2 www.example.co.uk",
      "2001:db8:0:1:: www.example.co.uk",
    ]);
    expect(counters["ip.incomplete_datagrams"]).toBe(1);
    await checkMutations(capture, [{ type: "dns" }, { type: "icmp" }, { type: "flows" }], { runs: 80 });
  });
});

describe("TCP", () => {
  test("overlapping segments, a response before its request, and a retransmission after the close", async () => {
    const text = "GET /abc HTTP/1.1\r\n\r\n";
    const client = (from: number, to?: number) =>
      tcpSegment({ port: 80 }, true, 1 + from, 1, ACK, text.slice(from, to));
    const response = tcpSegment({ port: 80 }, false, 1, 1 + text.length, ACK, OK);
    const syn = tcpSegment({ port: 80 }, true, 0, 0, SYN, "");
    expect(await queries(pcap(framesOf([syn, response, client(6), client(0, 4), client(2, 9)])))).toEqual([
      "GET /abc OK",
    ]);
    expect(await queries(pcap([...FRAMES, FRAMES[3], FRAMES[4]]))).toEqual(["GET / OK"]);
  });

  test("a FIN that the capture lacks is no gap", async () => {
    const frames = tcpFrames([exchange()[0], { fin: "client" }, exchange()[1]], { port: 80 });
    expect(await queries(pcap(frames.toSpliced(4, 1)))).toEqual(["GET / OK"]);
  });

  test("the first segments of a capture without a handshake may be out of order", async () => {
    const options = { port: 80, handshake: false, cut: () => 5, arrange: (frames: Frame[]) => frames.reverse() };
    expect(await queries(tcpCapture(exchange(), options))).toEqual(["GET / OK"]);
  });

  test.for([true, false])("ports are used again (after a close: %s)", async (close) => {
    const first = tcpFrames(exchange("/1"), { port: 80, close, initialSequence: 5000 });
    const second = tcpFrames(exchange("/2"), { port: 80, startMs: 10, initialSequence: 4000 });
    expect(await queries(pcap([...first, ...second]))).toEqual(["GET /1 OK", "GET /2 OK"]);
  });

  test("ports that are used again are followed although the capture lacks the new handshake", async () => {
    const again = tcpFrames(exchange(), { port: 80, startMs: 1000, handshake: false, initialSequence: 2 ** 31 });
    expect((await analyze(pcap([...FRAMES, ...again]), HTTP)).events).toHaveLength(2);
  });

  test("what snaplen cut off is a gap", async () => {
    const server = `HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n${"x".repeat(900)}`;
    const frames = tcpFrames([exchange("/1")[0], { server }, ...exchange("/2")], { port: 80 });
    const cut = frames.map(({ micros, bytes }) => ({ micros, bytes: bytes.subarray(0, 120), length: bytes.length }));
    expect(await queries(pcap(cut))).toEqual(["GET /1 OK", "GET /2 OK"]);
  });

  test("memory stays within its limit, and the connections that behave go on", async () => {
    const hog = (index: number) =>
      tcpFrames([{ client: "G", lost: index % 2 === 0 }, { client: "E".repeat(60_000) }], {
        ...{ port: 80, clientPort: 1000 + index, close: false, cut: () => 30_000 },
      });
    const many = Array.from({ length: 1500 }, (_, index) =>
      tcpSegment({ port: 80, clientPort: 2000 + index }, true, 0, 0, SYN, ""),
    );
    const hogs = Array.from({ length: 40 }, (_, index) => hog(index)).flat();
    const frames = [...framesOf(many), ...FRAMES.slice(0, 4), ...hogs, ...FRAMES.slice(4)];
    const protocols = [HTTP, { type: "flows" }];
    const { events, counters, status } = await analyze(pcap(frames), protocols, { max_memory: "1MiB" });
    expect(status.peak_memory_bytes).toBeLessThanOrEqual(2 ** 20);
    expect(counters["http.evicted"]).toBeGreaterThan(1000);
    expect(counters["flows.evicted"]).toBeGreaterThan(1000);
    expect(events.filter(({ type }) => type === "http")).toMatchObject([{ query: "GET /", status: "OK" }]);
    expect(events.reduce((sum, { network }) => sum + (network.packets ?? 0), 0)).toBe(frames.length);
  });
});

test("an eviction pauses for its events, and loses none", async () => {
  const frames = Array.from({ length: 8 }, (_, index) =>
    tcpFrames([{ client: "PING\r\n".repeat(600) }], { port: 6379, clientPort: 1000 + index, close: false }),
  );
  const { events, counters, status } = await analyze(pcap(frames.flat()), { type: "redis" }, { max_memory: "2MiB" });
  expect(counters["redis.evicted"]).toBeGreaterThan(2);
  expect(status.peak_memory_bytes).toBeLessThanOrEqual(2 * 2 ** 20);
  expect(events).toHaveLength(8 * 600);
});

test("flows are reported at each period, when they time out, and at the end", async () => {
  const capture = udpCapture(
    [{ client: "a" }, { waitMs: 15_000 }, { server: "bb" }, { waitMs: 100_000 }, { client: "" }],
    { port: 9 },
  );
  const { events } = await analyze(capture, { type: "flows", timeout: "20s" });
  expect(events.map((event) => [event["@timestamp"].slice(14, 19), event.flow.final, event.network.packets])).toEqual([
    ["00:10", false, 1],
    ["00:20", false, 2],
    ["00:30", false, 2],
    ["00:35", true, 2],
    ["01:55", true, 1],
  ]);
  expect(new Set(events.map(({ flow }) => flow.id)).size).toBe(2);
  expect(events[3]).toMatchObject({
    source: { mac: "02-00-00-00-00-01", ip: "10.1.0.1", port: 40_000, packets: 1, bytes: 43 },
    destination: { mac: "02-00-00-00-00-02", ip: "10.1.0.2", port: 9, packets: 1, bytes: 44 },
    event: { action: "network_flow", type: ["connection", "end"], duration: 15_001_000_000 },
  });
  const deltas = await analyze(capture, { type: "flows", timeout: "20s", enable_delta_flow_reports: true });
  expect(deltas.events.map(({ network }) => network.bytes)).toEqual([43, 44, 0, 0, 42]);
  const final = await analyze(capture, { type: "flows", period: -1 });
  expect(final.events.map(({ flow }) => flow.final)).toEqual([true, true]);
});

describe("DNS", () => {
  test("answers are matched by id, and their records decoded", async () => {
    const answers = [
      record(5, join([1], "a", [0xc0, 16])),
      record(28, join([0x20, 1], Buffer.alloc(13), [1])),
      record(15, join(be16(10), name("mail.example"))),
      record(16, join([2], "hi", [1], "!")),
      record(999, join([1, 2])),
    ];
    const opt = join([0], be16(41), be16(1232), be32(0x8000), be16(0));
    const steps = [
      ...[1, 2, 3].map((id) => ({ client: dnsMessage(id, 0x100, 28) })),
      { server: dnsMessage(2, 0x8183, 28) },
      { server: dnsMessage(1, 0x8180, 28, answers, [opt, record(1, join([10, 0, 0, 9]))]) },
      { server: dnsMessage(3, 0x8180, 28, [record(5, join([0xc0, 47]))]) },
    ];
    const capture = udpCapture(steps, { port: 53 });
    const options = { type: "dns", include_additionals: true, send_response: true };
    const { events, counters } = await analyze(capture, options);
    expect(events.map(({ dns, status }) => [dns.id, dns.response_code, status])).toEqual([
      [2, "NXDOMAIN", "Error"],
      [1, "NOERROR", "OK"],
      [3, undefined, "Error"],
    ]);
    expect(counters).toMatchObject({ "dns.bad_datagrams": 1, "dns.unmatched_requests": 1 });
    const data = ["a.example.co.uk", "2001::1", "mail.example", "hi !", "\\# 2 0102"];
    expect(events[1].dns).toMatchObject({
      answers: data.map((one) => ({ data: one, ttl: "60" })),
      additionals: [{ type: "A", data: "10.0.0.9" }],
      resolved_ip: ["2001::1"],
      header_flags: ["RD", "RA", "DO"],
      opt: { udp_size: 1232, do: true },
      question: { registered_domain: "example.co.uk", top_level_domain: "co.uk", subdomain: "www" },
    });
    await checkMutations(capture, options);
  });

  test("a zone transfer of several messages is one event, however it is cut", async () => {
    const framed = (message: Buffer) => join(be16(message.length), message);
    const soa = record(6, join(name("ns"), name("admin"), ...[7, 1, 2, 3, 4].map(be32)));
    const steps = [
      { client: join(framed(dnsMessage(1, 0, 252)), framed(dnsMessage(2, 0, 1))) },
      { server: framed(dnsMessage(1, 0x8000, 252, [soa, record(1, join([1, 2, 3, 4]))])) },
      { server: join(framed(dnsMessage(2, 0x8000, 1)), framed(dnsMessage(1, 0x8000, 252, [soa]))) },
    ];
    const events = await checkSegmentation(steps, { type: "dns", ports: [53] });
    expect(events.map(({ dns, status }) => [dns.id, dns.answers_count, status])).toEqual([
      [2, 0, "OK"],
      [1, 3, "OK"],
    ]);
    await checkMutations(tcpCapture(steps, { port: 53 }), { type: "dns" }, { runs: 50 });
  });
});

test("ICMP: pings both ways, one without an answer, and an error", async () => {
  const message = (from: number, type: number, code: number, sequence: number) =>
    ethernet(ipPacket(`10.0.0.${from}`, `10.0.0.${3 - from}`, 1, join([type, code, 0, 0, 0, 1, 0, sequence])));
  const packets = [message(1, 8, 0, 1), message(2, 8, 0, 1), message(1, 0, 0, 1), message(2, 3, 3, 0)];
  const capture = pcap(framesOf(packets));
  const { events } = await analyze(capture, { type: "icmp" });
  expect(events.map(({ client, icmp, status }) => [client.ip, icmp.request.message, status])).toEqual([
    ["10.0.0.2", "EchoRequest", "OK"],
    ["10.0.0.2", "DestinationUnreachable(Port)", "Error"],
    ["10.0.0.1", "EchoRequest", "Error"],
  ]);
  await checkMutations(capture, { type: "icmp" }, { runs: 50 });
});

test("DHCP: options in parts and in the file field", async () => {
  const message = Buffer.alloc(236);
  message.set([2, 1, 6]);
  message.set([12, 2, 115, 116, 255], 108);
  const options = [53, 1, 6, 0, 52, 1, 1, 12, 2, 104, 111, 6, 8, 1, 1, 1, 1, 8, 8, 8, 8, 255];
  const capture = udpCapture([{ server: join(message, be32(0x63825363), options) }], { port: 67, clientPort: 68 });
  const [{ dhcpv4, source, client }] = (await analyze(capture, { type: "dhcpv4" })).events;
  expect(dhcpv4.option).toEqual({ message_type: "nak", hostname: "host", dns_servers: ["1.1.1.1", "8.8.8.8"] });
  expect([source.port, client.port]).toEqual([67, 68]);
  await checkMutations(capture, { type: "dhcpv4" }, { runs: 50 });
});

describe("configuration", () => {
  test("the map form, and each protocol's own fields, processors and index", async () => {
    const { events, logs } = await runCapture(pcap(FRAMES), {
      "packetbeat.protocols.http": {
        ports: 80,
        tags: "web",
        index: "web",
        processors: [{ drop_fields: { fields: "url" } }],
      },
      "packetbeat.protocols.dns.enabled": false,
      "packetbeat.flows": { fields: { team: "net" } },
      "packetbeat.interfaces.internal_networks": ["link_local_multicast", "10.1.0.2/32"],
    });
    expect(events).toMatchObject([
      { type: "http", tags: ["web"], "@metadata": { raw_index: "web" }, network: { direction: "inbound" } },
      { type: "flow", fields: { team: "net" }, agent: { type: "packetbeat" } },
    ]);
    expect([events[0].url, events[0].fields, events[1].tags]).toEqual([undefined, undefined, undefined]);
    expect(events[0].network.community_id).toBe(events[1].network.community_id);
    expect(logs.filter(({ level }) => level !== "info")).toEqual([]);
  });

  test("mistakes are named", async () => {
    const check = (body: object) => createHost({ ...body, "output.console": {} });
    await expect(check({ "packetbeat.protocols": [{ type: "htp" }] })).rejects.toThrow(/"htp".*"http"/);
    await expect(check({ "packetbeat.protocols.http.ports": [0] })).rejects.toThrow(/packetbeat.protocols.http.ports/);
    const twice = (...protocols: object[]) => check({ "packetbeat.protocols": protocols });
    await expect(twice(HTTP, { type: "dns", ports: 80 })).rejects.toThrow(
      /protocols.1: port 80 is given to both http and dns/,
    );
    await expect(twice({ type: "icmp" }, { type: "icmp" })).rejects.toThrow(/ICMP is given to both/);
    const apart = await runCapture(pcap(FRAMES), { "packetbeat.protocols": [{ type: "dhcpv4", ports: 80 }, HTTP] });
    expect(apart.events).toHaveLength(1);
  });

  test("ignore_outgoing leaves out what this host asks of another", async () => {
    const frames = [{ clientIp: "127.0.0.1" }, { serverIp: "127.0.0.1" }].flatMap((ends) =>
      tcpFrames(exchange(), { port: 80, ...ends }),
    );
    const { events, counters } = await analyze(pcap(frames), HTTP, { ignore_outgoing: true });
    expect([events.map(({ network }) => network.direction), counters["http.ignored_outgoing"]]).toEqual([
      ["ingress"],
      1,
    ]);
  });

  test("the filter is made from the ports", () => {
    const filter = (interfaces: object, flows?: object) => {
      const protocols = [
        { ports: [80], analyzer: { tcp() {} } },
        { ports: [], analyzer: { icmp() {} } },
      ];
      const [options] = packetbeatOptions().parse({ packetbeat: { interfaces } }).packetbeat.interfaces;
      return filterFor(options, { protocols, flows } as never);
    };
    expect(filter({})).toBe("tcp port 80 or icmp or icmp6");
    expect(filter({ with_vlans: true })).toMatch(/^(tcp port 80 or icmp or icmp6) or \(vlan and \(\1 or \(vlan/);
    expect([filter({}, {}), filter({ bpf_filter: "port 1" }, {})]).toEqual(["", "port 1"]);
  });

  test("the command reads packetbeat.yml with -I, and the example's analyzer in a thread", async () => {
    const cwd = tempDirectory();
    writeFile(
      cwd,
      "packetbeat.yml",
      "packetbeat.interfaces: [{device: lo}]\npacketbeat.protocols: [{type: http}]\noutput.console:\n",
    );
    const plain = await runCommand(["-t", "-I", writeFile(cwd, "a $b.pcap", pcap(FRAMES))], { cwd });
    expect([plain.status, plain.events().map(({ query }) => query)], plain.stderr).toEqual([0, ["GET /"]]);

    // Beside this run's build, the package's name resolves to it.
    const example = joinPath(inject("dist"), "../echo-analyzer");
    cpSync(joinPath(import.meta.dirname, "../../examples/echo-analyzer"), example, { recursive: true });
    const file = writeFile(
      cwd,
      "echo.pcap",
      tcpCapture([{ client: ">abc\noops\n" }, { server: "<abc\n!oops\n" }], { port: 3030 }),
    );
    const settings = ["-I", file, "-E", "receivers.packetbeatreceiver.isolation=thread"];
    const echo = await runCommand(["-c", "bulkhead.yml", "--path.data", cwd, ...settings], { cwd: example });
    expect(echo.events(), echo.stderr).toMatchObject([
      { type: "echo", status: "OK", request: "abc", response: "abc" },
      { type: "echo", status: "Error", request: "oops" },
    ]);
  });
});

describe("a stand-in for tcpdump", () => {
  const program = (script: string) => {
    const file = writeFile(tempDirectory(), "tcpdump", `#!/bin/sh\n${script}\n`);
    chmodSync(file, 0o700);
    return file;
  };
  const start = async (interfaces: object) => {
    const { definition, events } = captureExporter();
    const body = { packetbeat: { interfaces, protocols: [HTTP] }, "queue.mem.flush.timeout": "10ms" };
    const config = onePipeline({ packetbeatreceiver: body }, { capture: {} });
    return { events, ...(await startHost(config, { components: [definition] })) };
  };

  test("that is missing, or may not capture, stops the start with the reason", async () => {
    await expect(start({ tcpdump: "/nowhere/tcpdump" })).rejects.toThrow(/needs tcpdump.*install it/);
    const tcpdump = program('echo "tcpdump: lo: You don\'t have permission to capture" >&2; exit 1');
    await expect(start({ tcpdump, device: "lo" })).rejects.toThrow(/cannot capture on lo: .*permission.*CAP_NET_RAW/);
  });

  test("that ends is started again, and its drops are counted", async () => {
    const capture = writeFile(tempDirectory(), "out.pcap", pcap(FRAMES));
    const later = writeFile(tempDirectory(), "later.pcap", tcpCapture(exchange(), { port: 80, startMs: 1000 }));
    const tcpdump = program(`[ "$1" = -D ] && printf '1.first [Up]\\n2.second (Two) [Up]\\n' && exit
      printf '%s|' "$@" > "$0.args"; echo "listening on it" >&2; cat "${capture}"; cp "${later}" "${capture}"
      echo "3 packets dropped by kernel" >&2`);
    const { host, events } = await start({
      tcpdump,
      device: 1,
      snaplen: 1514,
      buffer_size_mb: 2,
      bpf_filter: "-x; $(y)",
    });
    await until(() => events.length >= 2);
    const { counters } = (await host.shutdown()).receivers.packetbeatreceiver;
    expect(counters["packets.dropped"]).toBe(3 * (1 + counters["capture.restarts"]));
    expect(readFileSync(`${tcpdump}.args`, "utf8")).toBe("-i|second|-n|-U|-w|-|-s|1514|-B|2048|--|-x; $(y)|");
    const listed = await runCommand(["devices", "--tcpdump", tcpdump], { cwd: tempDirectory() });
    expect(listed.stdout).toMatch(/^0: first \(No description available\).*\n1: second \(Two\)/);
  });
});
