import { copyFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { stringifyJson } from "../../../src/component/json-writer.js";
import { Timestamp } from "../../../src/component/timestamp.js";
import { formatPartition, keyMaker } from "../../../src/exporters/s3/keys.js";
import { createHost, defineExporter } from "../../../src/index.js";
import { notice, refuse, startFakeAws } from "../../support/aws.js";
import { runCommand } from "../../support/command.js";
import { asText, numberedLines, tempDirectory, testData, writeFile } from "../../support/files.js";
import { captureExporter, onePipeline, startHost } from "../../support/host.js";
import { until } from "../../support/wait.js";

type Aws = Awaited<ReturnType<typeof startFakeAws>>;
const BUCKET = { bucket_arn: "arn:aws:s3:::logs" };
const FIXTURE = join(import.meta.dirname, "../../fixtures/aws-s3-checkpoints-v1.log");

/** A receiver whose exporter confirms only while `gate.allowed` lasts. */
async function start(aws: Aws, options: object, { once = false, data = tempDirectory(), allowed = Infinity } = {}) {
  const events: ReturnType<typeof JSON.parse>[] = [];
  const gate = { allowed, waiting: false };
  const sink = defineExporter({
    type: "sink",
    schema: z.strictObject({}),
    create: () => ({
      encode: (event, out) => out.text(stringifyJson(event.toJSON())),
      async send(records, signal) {
        gate.waiting = gate.allowed <= 0;
        await until(() => gate.allowed > 0 || signal.aborted);
        signal.throwIfAborted();
        gate.allowed--;
        for (const record of records.each()) events.push(JSON.parse(record.toString()));
        return { status: "delivered" };
      },
    }),
  });
  const receiver = { ...aws.options, "queue.mem.flush.timeout": "5ms", ...options };
  const config = { ...onePipeline({ "aws-s3": receiver }, { sink: {} }), "path.data": data, shutdown_timeout: "1s" };
  const { host, logs } = await startHost(config, { components: [sink], once });
  const counters = () => host.stats().receivers["aws-s3"]?.counters ?? {};
  const messages = () => events.map(({ message }) => message);
  return { host, events, messages, gate, counters, data, log: () => logs.map(({ message }) => message).join("\n") };
}

async function importOnce(aws: Aws, options: object, data = tempDirectory()) {
  const run = await start(aws, options, { once: true, data });
  await run.host.finished();
  return { ...run, stats: await run.host.shutdown() };
}

describe("from a queue", () => {
  test("reads direct, SNS and EventBridge notices, with Filebeat's fields and ids that any process repeats", async () => {
    const aws = await startFakeAws();
    const key = "prod-shop/a b+ü/../c%41.log";
    aws.put(`logs/${key}`, gzipSync("one\r\ntwo"), { headers: { "x-amz-meta-team": "blue" } });
    for (const name of ["sns", "bridge+1", "bridge 2", "bridge 3"]) aws.put(`logs/${name}`, `${name}\n`);
    const bridge = (name: string) =>
      JSON.stringify({ "detail-type": "Object Created", detail: { bucket: { name: "logs" }, object: { key: name } } });
    aws.send(notice(key));
    aws.send(JSON.stringify({ Type: "Notification", Message: notice("sns") }));
    for (const name of ["bridge+1", "bridge+2", "bridge+3"]) aws.send(bridge(name));
    aws.send('{"Service":"Amazon S3","Event":"s3:TestEvent"}');
    aws.send(notice("sns").replace("ObjectCreated:Put", "ObjectRemoved:Delete"));
    // What S3 answers for a missing key to those who may not list the bucket.
    aws.intercept = ({ path, response }) => path === "logs/bridge+2" && refuse(response, 403, "AccessDenied");
    const options = {
      queue_url: aws.queueUrl,
      region: "eu-west-1",
      include_s3_metadata: ["X-Amz-Meta-Team", "absent"],
      key_regex_fields: "^(?P<environment>[^-]+)-(?P<application>[^/]+)/",
    };
    const { messages, events, stats, counters } = await importOnce(aws, options);
    expect(messages().sort()).toEqual(["bridge 2", "bridge 3", "bridge+1", "one", "sns", "two"]);
    const two = events.find(({ message }) => message === "two");
    expect(two).toMatchObject({
      ...{ environment: "prod", application: "shop", input: { type: "aws-s3" }, cloud: { region: "eu-west-1" } },
      log: { offset: 5, file: { path: `${aws.url}/logs/prod-shop/a%20b%2B%C3%BC/../c%2541.log` } },
      aws: { s3: { bucket: { name: "logs", arn: "arn:aws:s3:::logs" }, object: { key } } },
    });
    expect(two.aws.s3.metadata).toEqual({ "x-amz-meta-team": "blue" });
    expect([aws.messages, stats.failed, counters().messages_ignored]).toEqual([[], [], 2]);
    await until(async () => (await aws.connections()) === 0);

    const polled = await importOnce(aws, { ...BUCKET, id: "another" });
    const ids = (list: typeof events) => list.map((event) => event["@metadata"]._id).sort();
    expect(ids(polled.events)).toEqual(ids(events));
    expect(new Set(ids(events)).size).toBe(6);
  });

  test("keeps a message hidden until its events are safe, fetches none while full, and hands back at a stop", async () => {
    const aws = await startFakeAws();
    aws.put("logs/a", asText(numberedLines(50)));
    aws.send(notice("a"));
    const options = { queue_url: aws.queueUrl, visibility_timeout: "1s", number_of_workers: 2, "queue.mem.events": 10 };
    const first = await start(aws, options, { allowed: 0 });
    await until(() => aws.callsOf("ChangeMessageVisibility").length >= 1 && first.gate.waiting);
    const [asked, renewed] = [aws.callsOf("ReceiveMessage").length, aws.callsOf("ChangeMessageVisibility").length];
    await until(() => aws.callsOf("ChangeMessageVisibility").length >= renewed + 2);
    expect(aws.callsOf("ReceiveMessage").length).toBeLessThanOrEqual(asked + 1);
    expect(aws.messages).toHaveLength(1);
    await first.host.shutdown();
    await until(() => aws.calls.some(({ body }) => body.includes('"VisibilityTimeout":0')));
    const second = await start(aws, options);
    await until(() => aws.messages.length === 0);
    expect(new Set(second.messages())).toEqual(new Set(numberedLines(50)));
  });

  test("reports what is missing, damaged or no notice, and goes on", async () => {
    const aws = await startFakeAws();
    const lines = numberedLines(5000);
    const whole = gzipSync(asText(lines));
    aws.put("logs/cut.gz", whole.subarray(0, whole.length - 200));
    aws.put("logs/members", Buffer.concat([gzipSync("first\nsec"), gzipSync("ond\n")]));
    for (const body of [notice("absent", "members"), notice("cut.gz"), "hello"]) aws.send(body);
    const run = await importOnce(aws, { queue_url: aws.queueUrl, "sqs.max_receive_count": 1 });
    const read = run.messages().filter((text) => text.startsWith("l"));
    expect(read.length).toBeGreaterThan(4000);
    expect(read.slice(0, -1)).toEqual(lines.slice(0, read.length - 1));
    expect(run.messages()).toEqual(expect.arrayContaining(["first", "second"]));
    expect(run.counters()).toMatchObject({ objects_missing: 1, objects_damaged: 1, invalid_messages: 1 });
    expect(run.log()).toMatch(/s3:\/\/logs\/cut.gz is damaged: its gzip data ends too early/);
    expect(run.log()).toMatch(/s3:\/\/logs\/absent is skipped: it does not exist/);
    expect(aws.messages).toEqual([]);

    for (const body of [notice("absent"), "hello"]) aws.send(body);
    await importOnce(aws, { queue_url: aws.queueUrl, "sqs.max_receive_count": -1 });
    expect(aws.messages).toHaveLength(2);
  });

  test.for([
    [403, "AccessDenied"],
    [404, "NoSuchBucket"],
    [503, "SlowDown"],
  ] as const)("never deletes a message for HTTP %i %s", async ([status, code]) => {
    const aws = await startFakeAws();
    aws.send(notice("a"));
    aws.intercept = ({ action, response }) => action === "GetObject" && refuse(response, status, code);
    const run = await importOnce(aws, { queue_url: aws.queueUrl, "sqs.max_receive_count": 1 });
    expect(run.log()).toContain(`cannot read s3://logs/a: HTTP ${status} ${code}`);
    expect(run.log()).not.toContain("dummy-secret");
    expect([run.stats.failed, aws.messages.length]).toEqual([["aws-s3"], 1]);
  });

  test("comes back to a denied object, and reads the latest version where naming one is denied", async () => {
    const aws = await startFakeAws();
    aws.put("logs/a", "text\n");
    aws.send(notice("a").replace('"key"', '"versionId":"v1","key"'));
    aws.intercept = ({ action, query, response }) =>
      action === "GetObject" &&
      (query.get("versionId") === "v1" || aws.messages[0]?.receipts === 1) &&
      refuse(response, 403, "AccessDenied");
    const run = await start(aws, { queue_url: aws.queueUrl });
    await until(() => aws.messages.length === 0);
    expect([run.messages(), run.counters().object_errors]).toEqual([["text"], 1]);
  });
});

describe("from a bucket", () => {
  test.for(["honours", "ignores"])(
    "resumes a download that breaks or stalls, from a server that %s ranges",
    async (how) => {
      const aws = await startFakeAws();
      const lines = numberedLines(3000);
      aws.put("logs/a", gzipSync(asText(lines)));
      const { body, etag } = aws.objects.get("logs/a") ?? expect.unreachable();
      aws.intercept = ({ action, request, response }) => {
        if (how === "ignores") request.headers.range = undefined;
        if (action !== "GetObject" || aws.callsOf(action).length > 1) return false;
        response.writeHead(200, { etag, "content-length": body.length });
        response.write(body.subarray(0, 2000), () => how === "honours" && response.socket?.end());
        return true;
      };
      const run = await importOnce(aws, { ...BUCKET, api_timeout: how === "ignores" ? "1s" : "60s" });
      expect(run.messages()).toEqual(lines);
      expect(run.counters().downloads_resumed).toBeGreaterThanOrEqual(1);
    },
  );

  test("asks for the rest when a resumed answer ends early", async () => {
    const aws = await startFakeAws();
    aws.put("logs/a", "one\ntwo\nthree\n");
    const { body, etag } = aws.objects.get("logs/a") ?? expect.unreachable();
    aws.intercept = ({ action, request: { headers }, response }) => {
      if (action !== "GetObject") return false;
      const from = Number(/\d+/.exec(headers.range ?? "0")?.[0]);
      if (headers.range) response.writeHead(206, { etag }).end(body.subarray(from, from + 3));
      else response.writeHead(200, { etag, "content-length": body.length }).write("one", () => response.socket?.end());
      return true;
    };
    expect((await importOnce(aws, BUCKET)).messages()).toEqual(["one", "two", "three"]);
  });

  test("does not join two contents of one key", async () => {
    const aws = await startFakeAws();
    aws.put("logs/a", "old one\nold two\n");
    aws.intercept = ({ action, response }) => {
      if (action !== "GetObject" || aws.callsOf(action).length > 1) return false;
      response.writeHead(200, { etag: aws.objects.get("logs/a")?.etag, "content-length": 16 });
      aws.put("logs/a", "new one\nnew two\n");
      response.write("old one\nold", () => response.socket?.end());
      return true;
    };
    const run = await start(aws, { ...BUCKET, bucket_list_interval: "20ms" });
    await until(() => run.messages().includes("new two"));
    expect(run.messages().filter((text) => text !== "old one")).toEqual(["new one", "new two"]);
    expect(run.log()).toContain("replaced while it was being read");
  });

  test("imports between since and to, once, and goes on in the middle of an object after a stop", async () => {
    const aws = await startFakeAws();
    const lines = numberedLines(100);
    aws.put("logs/in/early", "early\n", { modified: new Date("2018-10-15T00:59:59Z") });
    aws.put("logs/in/a", asText(lines), { modified: new Date("2018-10-15T01:00:00Z") });
    aws.put("logs/in/late", "late\n", { modified: new Date("2018-11-20T01:00:00Z") });
    aws.put("logs/out", "out\n", { modified: new Date("2018-11-01T00:00:00Z") });
    const options = { buckets: "s3://logs/in", since: "2018-10-15T01:00", to: "2018-11-20T01:00" };
    const first = await start(aws, { ...options, "queue.mem.events": 30 }, { allowed: 1 });
    await until(() => first.gate.waiting);
    await first.host.shutdown();
    const second = await importOnce(aws, options, first.data);
    expect(first.messages()).toHaveLength(30);
    expect([...first.messages(), ...second.messages()]).toEqual(lines);
    expect((await importOnce(aws, options, first.data)).events).toEqual([]);
    expect((await importOnce(aws, { ...options, to: "2019-01-01" }, first.data)).messages()).toEqual(["late"]);
    expect((await importOnce(aws, { ...BUCKET, ignore_older: "24h" })).events).toEqual([]);
  });

  test("bounds its checkpoints without repeating or losing an object", async () => {
    const aws = await startFakeAws();
    aws.pageSize = 5;
    const names = numberedLines(30, 0, "object");
    for (const [index, name] of names.entries()) {
      aws.put(`logs/${name}`, name, { modified: new Date(1e12 + ((index * 7) % 30) * 1000) });
    }
    let [denied, lists] = [true, 0];
    aws.intercept = ({ action, path, response }) =>
      denied &&
      (action === "ListObjects" ? ++lists === 5 : path.endsWith(names[0] as string)) &&
      refuse(response, 403, "AccessDenied");
    const options = { ...BUCKET, max_tracked_objects: 4, number_of_workers: 1 };
    const first = await importOnce(aws, options);
    denied = false;
    const second = await importOnce(aws, options, first.data);
    aws.put("logs/new", "new");
    const third = await importOnce(aws, options, first.data);
    expect([...first.messages(), ...second.messages()].sort()).toEqual(names);
    expect(third.messages()).toEqual(["new"]);
    const [status] = Object.values(third.stats.receivers["aws-s3"]?.inputs ?? {}) as { sources: object[] }[];
    expect(status?.sources[0]).toMatchObject({ objects_tracked: expect.toSatisfy((count) => count <= 5) });
  });

  test("reads checkpoints of version 1, and recovers from damaged ones", async () => {
    const aws = await startFakeAws();
    aws.put("logs/a", "a\n", { modified: new Date(1e12) });
    const { data } = await importOnce(aws, BUCKET);
    const file = join(data, readdirSync(data)[0] as string, "checkpoints.log");
    copyFileSync(FIXTURE, file);
    aws.put("logs/b", "b\n");
    expect((await importOnce(aws, BUCKET, data)).messages()).toEqual(["b"]);
    writeFileSync(file, readFileSync(file, "utf8").replaceAll("aws-s3", "aws-s4"));
    const again = await importOnce(aws, BUCKET, data);
    expect([again.messages().sort(), again.log()]).toEqual([["a", "b"], expect.stringContaining("is damaged")]);
  });

  test("applies selectors and parsers, then backs up and deletes", async () => {
    const aws = await startFakeAws();
    aws.put("logs/trail.json", '{"Records": [{"a": 1},\n {"a": 2}]}');
    aws.put("logs/app ü.log", Buffer.from("caf\xe9\n at 1\nnext\n", "latin1"));
    aws.put("logs/typed", '{\n"b": 1\n}', { headers: { "content-type": "application/json" } });
    aws.put("logs/other", "other\n");
    const multiline = { pattern: "^ ", match: "after" };
    const options = {
      ...{
        ...BUCKET,
        backup_to_bucket_arn: BUCKET.bucket_arn,
        backup_to_bucket_prefix: "done/",
        delete_after_backup: true,
      },
      file_selectors: [
        { regex: "json$", expand_event_list_from_field: "Records" },
        { regex: "log$|typed", encoding: "latin1", parsers: [{ multiline }] },
      ],
    };
    const { messages, data } = await importOnce(aws, options);
    expect(messages().sort()).toEqual(["café\n at 1", "next", '{\n"b": 1\n}', '{"a": 1}', '{"a": 2}']);
    expect([...aws.objects.keys()].sort()).toEqual(
      ["done/app ü.log", "done/trail.json", "done/typed", "other"].map((key) => `logs/${key}`),
    );
    expect((await importOnce(aws, options, data)).events).toEqual([]);
  });

  test("follows a bucket to its region, with a profile and a role", async () => {
    const aws = await startFakeAws();
    aws.put("logs/a", "a\n");
    const file = writeFile(tempDirectory(), "keys", "[team]\naws_access_key_id=FROMFILE\naws_secret_access_key=x\n");
    const keys = "<AccessKeyId>OFROLE</AccessKeyId><SecretAccessKey>x</SecretAccessKey><SessionToken>t</SessionToken>";
    aws.intercept = ({ action, request, response }) => {
      if (action === "Other") {
        const result = `<Credentials>${keys}<Expiration>2099-01-01T00:00:00Z</Expiration></Credentials>`;
        return Boolean(
          response.end(`<AssumeRoleResponse><AssumeRoleResult>${result}</AssumeRoleResult></AssumeRoleResponse>`),
        );
      }
      const there = /OFROLE\/\d+\/eu-north-1/.test(request.headers.authorization ?? "");
      return !there && refuse(response, 301, "PermanentRedirect", { "x-amz-bucket-region": "eu-north-1" });
    };
    const { events } = await importOnce(aws, {
      ...{ ...BUCKET, access_key_id: "", secret_access_key: "", role_arn: "arn:aws:iam::123456789012:role/reader" },
      ...{ shared_credential_file: file, credential_profile_name: "team" },
    });
    expect(events).toMatchObject([{ message: "a", cloud: { region: "eu-north-1" } }]);
    expect(aws.callsOf("Other").map(({ request }) => request.headers.authorization)).toEqual([
      expect.stringContaining("Credential=FROMFILE/"),
    ]);
  });
});

describe("formats", () => {
  async function read(log_format: string, content: string | Buffer, more = {}) {
    const aws = await startFakeAws();
    aws.put("logs/a", content);
    return importOnce(aws, { ...BUCKET, log_format, ...more });
  }
  const instant = (text: string) => Timestamp.parse(text)?.toString();

  test.for(["elb", "alb", "cloudfront"])("s3logsbeat's %s sample gives exactly its fields", async (name, context) => {
    const base = join(testData(context), "aws/s3logsbeat", name);
    const expected: Record<string, string>[] = JSON.parse(readFileSync(`${base}.expected.json`, "utf8"));
    const { events } = await read(name, readFileSync(`${base}.log`));
    const own = events.map(({ "@metadata": _, log, aws, cloud, input, agent, ecs, host, ...fields }) => fields);
    expect(own).toEqual(expected.map((one) => ({ ...one, "@timestamp": instant(one["@timestamp"] as string) })));
  });

  test("lambda-promtail's and Beats' samples give their records and times", async (context) => {
    const file = (name: string) => readFileSync(join(testData(context), "aws", name));
    const expected: Record<string, { timestamps: string[] }> = JSON.parse(`${file("lambda-promtail/expected.json")}`);
    expect(Object.keys(expected)).toHaveLength(3);
    for (const [name, { timestamps }] of Object.entries(expected)) {
      const { events } = await read(/^(waf|nlb|cloudtrail)/.exec(name)?.[0] ?? "", file(`lambda-promtail/${name}`));
      expect(events.map((event) => [event["@timestamp"], event.error])).toEqual(
        timestamps.map((time) => [instant(time), undefined]),
      );
    }
    const [trail] = JSON.parse(`${file("beats/cloudtrail-create-user.expected.json")}`);
    expect((await read("cloudtrail", file("beats/cloudtrail-create-user.log"))).events).toMatchObject([
      { "@timestamp": trail["@timestamp"], eventName: trail["event.action"], log: { offset: trail["log.offset"] } },
    ]);
    const [elb] = JSON.parse(`${file("beats/elb-https.expected.json")}`);
    expect((await read("elb", file("beats/elb-https.log"))).events).toMatchObject([
      { client_ip: elb["source.ip"], ssl_cipher: elb["tls.cipher"], sent_bytes: elb["http.response.body.bytes"] },
    ]);
  });

  test("JSON in another encoding draws a warning", async () => {
    const { log } = await read("waf", Buffer.from('{"timestamp":1,"user":"Zo\xeb"}', "latin1"));
    expect(log()).toContain('s3://logs/a: bytes that are not UTF-8 became U+FFFD; set "encoding"');
  });

  test("a record that does not parse is kept with its error", async () => {
    const text = '{"at":"31/01/2026","n":12345678901234567890}\n{"cut":"of\nprose\n{"at":5,"@metadata":{"_id":"x"}}\n';
    const log_format_options = { timestamp_field: "at", timestamp_format: "time:02/01/2006" };
    const { events, counters } = await read("json", `\ufeff${text}`, { log_format_options });
    expect(events).toMatchObject([
      { "@timestamp": "2026-01-31T00:00:00.000Z" },
      { message: '{"cut":"of', error: { type: "json" } },
      { message: "prose", error: { message: "cannot read the record as json: the text is not JSON" } },
      { at: 5, error: { message: expect.stringContaining("at is not in the time format") } },
    ]);
    expect([counters().parse_errors, events[3]["@metadata"]._id.length]).toEqual([3, 33]);
  });
});

describe("the exporter", () => {
  const linesOf = (aws: Aws) =>
    [...aws.objects.values()].map(({ body }) => gunzipSync(body).toString().split("\n").slice(0, -1));

  test("cuts by size, flushes at the end of --once, and is read back by the receiver", async () => {
    const aws = await startFakeAws();
    const lines = numberedLines(10_000);
    const path = writeFile(tempDirectory(), "app.log", asText(lines));
    const s3 = { ...aws.options, bucket: "logs", prefix: "out/", max_size: "3MB", flush_interval: "1h" };
    const encrypted = { ...s3, sse_kms_key_id: "alias/logs", storage_class: "STANDARD_IA" };
    const { host } = await startHost(onePipeline({ filestream: { paths: [path] } }, { s3: encrypted }), { once: true });
    await host.finished();
    const sizes = linesOf(aws).map((object) => object.join("\n").length + 1);
    expect(sizes).toHaveLength(2);
    expect(Math.max(...sizes)).toSatisfy((size: number) => size > 2_990_000 && size <= 3_000_000);
    const [{ path: key, request }] = aws.callsOf("PutObject") as [Aws["calls"][0]];
    expect(key).toMatch(/^logs\/out\/year=\d{4}\/month=\d\d\/day=\d\d\/hour=\d\d\/logs_\w+\.ndjson\.gz$/);
    expect(request.headers).toMatchObject({
      "x-amz-server-side-encryption": "aws:kms",
      "x-amz-server-side-encryption-aws-kms-key-id": "alias/logs",
      "x-amz-storage-class": "STANDARD_IA",
    });
    const back = await importOnce(aws, { ...BUCKET, log_format: "json" });
    expect(back.messages().sort()).toEqual(lines);
    const [original] = linesOf(aws)
      .flat()
      .map((line) => JSON.parse(line));
    expect(back.events.find(({ message }) => message === original.message)).toMatchObject({
      "@timestamp": original["@timestamp"],
      log: original.log,
    });
  });

  test("cuts by time, and a retry overwrites its own object", async () => {
    const aws = await startFakeAws();
    aws.intercept = ({ path, body, response }) => {
      if (aws.calls.length > 1) return false;
      aws.put(path, body);
      return refuse(response, 500, "InternalError");
    };
    const path = writeFile(tempDirectory(), "app.log", asText(numberedLines(100)));
    const { endpoint, ...keys } = aws.options;
    const s3uploader = { s3_bucket: "logs", endpoint: endpoint.slice("http://".length), disable_ssl: true };
    const awss3 = { ...keys, s3uploader, marshaler: "body", flush_interval: "200ms", "backoff.init": "10ms" };
    const { host } = await startHost(onePipeline({ filestream: { paths: [path] } }, { awss3 }));
    await until(() => host.stats().delivered === 100);
    expect([linesOf(aws), aws.calls.length]).toEqual([[numberedLines(100)], 2]);
    expect(aws.calls[0]?.path).toMatch(/^logs\/year=.*\/minute=\d\d\/logs_\w+\.log\.gz$/);
  });

  test("confirms nothing while it is refused, and keeps no waiting sender for the interval", async () => {
    const aws = await startFakeAws();
    aws.intercept = ({ response }) => refuse(response, 403, "AccessDenied");
    const s3 = { ...aws.options, bucket: "logs", flush_interval: "1h", max_retries: 0, "backoff.init": "10ms" };
    const { host, logs } = await startHost(onePipeline({ embedded: {} }, { s3 }));
    const published = host.publish("embedded", { message: "kept" });
    await until(() => aws.calls.length >= 2);
    expect(host.stats()).toMatchObject({ delivered: 0, rejected: 0 });
    aws.intercept = () => false;
    await published;
    expect(linesOf(aws)).toEqual([[expect.stringContaining('"message":"kept"')]]);
    expect(JSON.stringify(logs)).toContain("HTTP 403 AccessDenied");
  });

  test("a disk queue answers senders at once, and a stop uploads what it gathered", async () => {
    const aws = await startFakeAws();
    const s3 = { ...aws.options, bucket: "logs", flush_interval: "1h", marshaler: "body" };
    const { host } = await startHost(onePipeline({ embedded: { "queue.disk": {} } }, { s3 }));
    for (const message of ["a", "b", "c"]) await host.publish("embedded", { message });
    expect(aws.calls).toEqual([]);
    await host.shutdown();
    expect(linesOf(aws).flat().sort()).toEqual(["a", "b", "c"]);
  });

  test("messages that wait for one large object do not hold up the workers", async () => {
    const aws = await startFakeAws();
    const names = numberedLines(12);
    for (const name of names) aws.put(`logs/${name}`, gzipSync(`${name}\n`));
    for (const name of names) aws.send(notice(name));
    const s3 = { ...aws.options, bucket: "archive", flush_interval: "1h", marshaler: "body" };
    const receiver = { ...aws.options, queue_url: aws.queueUrl, number_of_workers: 2 };
    const { host } = await startHost(onePipeline({ "aws-s3": receiver }, { s3 }), { once: true });
    await host.finished();
    expect([linesOf(aws).at(-1)?.sort(), aws.callsOf("PutObject").length, aws.messages]).toEqual([names, 1, []]);
  });

  test("names partitions in a zone", () => {
    const layout = { folders: ["/a/", ""], partition: "%F/%H%M/%j", timezone: "Europe/Berlin", filePrefix: "p-" };
    const make = keyMaker({ ...layout, extension: ".gz" });
    const now = Date.parse("2026-03-29T01:30:00Z");
    expect(make(now)).toMatch(/^a\/2026-03-29\/0330\/088\/p-logs_20260329T013000000Z_[0-9a-f]{24}\.gz$/);
    expect(make(now - 3_600_000)).toContain("/0130/");
    expect(make(now)).not.toBe(make(now));
    expect(() => formatPartition("%q", 0)).toThrow('has "%q"');
  });
});

describe("the config", () => {
  test.for([
    [{}, /needs queue_url/],
    [{ ...BUCKET, queue_url: "http://127.0.0.1:1/q" }, /not both/],
    [{ ...BUCKET, since: "yesterday" }, /"yesterday" is not a time/],
    [{ ...BUCKET, backup_to_bucket_arn: "arn:aws:s3:::logs" }, /set the copies apart/],
    [{ ...BUCKET, delete_after_backup: true }, /needs backup_to_bucket_arn/],
    [{ ...BUCKET, access_key_id: "x" }, /needs secret_access_key/],
    [{ ...BUCKET, key_regex_fields: "(a)" }, /no named group/],
    [{ ...BUCKET, "decoding.codec.parquet.enabled": true }, /decoding.*is not supported/],
    [{ non_aws_bucket_name: "logs" }, /needs endpoint/],
  ] as const)("refuses %j", async ([options, problem]) => {
    const config = onePipeline({ "aws-s3": options }, { capture: {} });
    await expect(createHost(config, { components: [captureExporter().definition] })).rejects.toThrow(problem);
  });

  test("an s3logsbeat.yml runs with a quiet standard error, and only running loads the SDK", async () => {
    const aws = await startFakeAws();
    aws.put("logs/a", '{"timestamp":1693457862729,"action":"ALLOW"}\n');
    aws.send(notice("a"));
    const cwd = tempDirectory();
    const inputs = [
      { type: "sqs", queues_url: [aws.queueUrl], log_format: "waf", poll_frequency: "1m", ...aws.options },
    ];
    const config = { s3logsbeat: { inputs, shutdown_timeout: "5s" }, "logging.level": "warning" };
    writeFile(cwd, "s3logsbeat.yml", JSON.stringify({ ...config, "output.console": { enabled: true } }));
    writeFile(cwd, "both.yml", JSON.stringify({ ...config, "output.s3": { ...aws.options, bucket: "logs" } }));
    const spy = `process.on("exit", () => process.exitCode ||= Object.keys(require.cache).some((file) => file.includes("@aws-sdk")) ? 77 : 0);`;
    const env = { NODE_OPTIONS: `--require ${writeFile(cwd, "spy.cjs", spy)}` };
    const plain = { filestream: { paths: [writeFile(cwd, "app.log", "text\n")] } };
    writeFile(cwd, "neither.yml", JSON.stringify({ ...onePipeline(plain, { console: {} }), "path.data": "other" }));
    const [neither, validated, run] = await Promise.all([
      runCommand(["--once", "-c", "neither.yml"], { cwd, env }),
      runCommand(["validate", "-c", "both.yml"], { cwd, env }),
      runCommand(["--once", "-c", "s3logsbeat.yml"], { cwd, env }),
    ]);
    expect([neither.status, validated.status, run.status, run.stderr]).toEqual([0, 0, 77, ""]);
    expect(run.events()).toMatchObject([
      { "@timestamp": "2023-08-31T04:57:42.729Z", action: "ALLOW", agent: { type: "s3logsbeat" } },
    ]);
    expect(aws.messages).toEqual([]);
  });
});
