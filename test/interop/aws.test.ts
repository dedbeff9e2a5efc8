import { once } from "node:events";
import { readFileSync } from "node:fs";
import { gunzipSync, gzipSync } from "node:zlib";
import { S3 } from "@aws-sdk/client-s3";
import { SQS } from "@aws-sdk/client-sqs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startFakeAws } from "../support/aws.js";
import { runCommand, startCommand } from "../support/command.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { onePipeline } from "../support/host.js";
import { startServer } from "../support/http.js";
import { delay, until } from "../support/wait.js";
import { DUMMY_AWS_ENV as env, startMoto } from "./peers/moto.mjs";
import { startSearchNode } from "./peers/search.mjs";

/** The larger object of the memory test; 2000 is the full size. The smaller one has a tenth of it, and at least 200. */
const LARGE_MB = Number(process.env.S3_OBJECT_MB ?? 600);

let moto: Awaited<ReturnType<typeof startMoto>>;
let search: Awaited<ReturnType<typeof startSearchNode>>;
let s3: S3;
let sqs: SQS;

beforeAll(async () => {
  Object.assign(process.env, env);
  [moto, search] = await Promise.all([startMoto(), startSearchNode()]);
  s3 = new S3({ endpoint: moto.url, region: "us-east-1" });
  sqs = new SQS({ endpoint: moto.url, region: "us-east-1" });
});

afterAll(async () => {
  s3?.destroy();
  sqs?.destroy();
  await Promise.all([moto?.stop(), search?.stop()]);
});

function configured(receivers: object, exporters: object) {
  const cwd = tempDirectory();
  writeFile(cwd, "c.yml", JSON.stringify(onePipeline(receivers, exporters)));
  return { cwd, env };
}

/** A bucket whose own notices go to a queue. */
async function bucketWithQueue(name: string) {
  await s3.createBucket({ Bucket: name });
  const { QueueUrl } = await sqs.createQueue({ QueueName: name });
  const attributes = async () => (await sqs.getQueueAttributes({ QueueUrl, AttributeNames: ["All"] })).Attributes ?? {};
  await s3.putBucketNotificationConfiguration({
    Bucket: name,
    NotificationConfiguration: {
      QueueConfigurations: [{ QueueArn: (await attributes()).QueueArn, Events: ["s3:ObjectCreated:*"] }],
    },
  });
  const counts = async () => {
    const now = await attributes();
    return {
      waiting: Number(now.ApproximateNumberOfMessages),
      held: Number(now.ApproximateNumberOfMessagesNotVisible),
    };
  };
  return { queue_url: QueueUrl, counts };
}

test("two processes share a queue, one is killed, and the search node has every event once", async () => {
  const { queue_url, counts } = await bucketWithQueue("shared");
  const [objects, each] = [30, 500];
  for (let index = 0; index < objects; index++) {
    const Body = gzipSync(asText(numberedLines(each, index * each)));
    await s3.putObject({ Bucket: "shared", Key: `day 1/part+${index}.gz`, Body });
  }
  // The doomed process is told of its first request only, so it dies with events indexed and their messages in hand.
  let unanswered = 0;
  let bulks = 0;
  const relay = await startServer(async ({ url, method }, body, response) => {
    const headers = { "content-type": "application/json" };
    const answer = await fetch(search.url + url, {
      method,
      headers,
      body: body.length > 0 ? new Uint8Array(body) : undefined,
    });
    const text = await answer.text();
    if (url?.includes("_bulk") && bulks++ > 0) unanswered++;
    else response.writeHead(answer.status, headers).end(text);
  });
  const receivers = { "aws-s3": { queue_url, endpoint: moto.url, visibility_timeout: "4s", "sqs.wait_time": "1s" } };
  const start = (endpoint: string) =>
    startCommand(["-c", "c.yml"], configured(receivers, { elasticsearch: { endpoint, logs_index: "from-s3" } }));
  const doomed = start(relay.url);
  await until(() => unanswered > 0);
  const survivor = start(search.url);
  const indexed = async () => {
    await fetch(`${search.url}/from-s3/_refresh`, { method: "POST" });
    return ((await (await fetch(`${search.url}/from-s3/_count`)).json()) as { count: number }).count;
  };
  const before = await indexed();
  await until(async () => (await indexed()) > before);
  expect((await counts()).held).toBeGreaterThan(0);
  await doomed.stop("SIGKILL");
  await until(async () => {
    await delay(250);
    const { waiting, held } = await counts();
    return waiting + held === 0;
  });
  expect(await survivor.stop()).toBe(0);
  expect(await indexed()).toBe(objects * each);

  const found: string[] = [];
  for (let after: unknown; ; ) {
    const body = JSON.stringify({ size: 10_000, _source: false, sort: ["message.keyword"], search_after: after });
    const answer = await fetch(`${search.url}/from-s3/_search`, {
      method: "POST",
      body,
      headers: { "content-type": "application/json" },
    });
    const { hits } = ((await answer.json()) as { hits: { hits: { sort: string[] }[] } }).hits;
    if (hits.length === 0) break;
    found.push(...hits.flatMap(({ sort }) => sort));
    after = hits.at(-1)?.sort;
  }
  expect(found).toEqual(numberedLines(objects * each));
});

test("what the exporter stores through a role is read back by notice, backed up, and then found by polling", async () => {
  const { queue_url } = await bucketWithQueue("archive");
  await s3.createBucket({ Bucket: "backup" });
  const lines = numberedLines(5000, 0, "zeile ü");
  const paths = [writeFile(tempDirectory(), "app.log", asText(lines))];
  const exporter = {
    ...{ bucket: "archive", endpoint: moto.url, max_size: "1MB", role_arn: "arn:aws:iam::123456789012:role/writer" },
    ...{ server_side_encryption: "AES256", storage_class: "STANDARD_IA" },
  };
  const writer = configured({ filestream: { paths } }, { s3: exporter });
  expect(await runCommand(["test", "output", "-c", "c.yml"], writer)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("it exists"),
  });
  const elsewhere = configured({ filestream: { paths } }, { s3: { ...exporter, bucket: "absent" } });
  expect(await runCommand(["test", "output", "-c", "c.yml"], elsewhere)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("NoSuchBucket"),
  });
  expect((await runCommand(["--once", "-c", "c.yml"], writer)).status).toBe(0);
  const { Contents = [] } = await s3.listObjectsV2({ Bucket: "archive" });
  expect(Contents.length).toBeGreaterThan(1);
  const stored = await s3.getObject({ Bucket: "archive", Key: Contents[0]?.Key });
  expect(stored).toMatchObject({ ServerSideEncryption: "AES256", StorageClass: "STANDARD_IA" });
  expect(gunzipSync((await stored.Body?.transformToByteArray()) ?? "").toString()).toMatch(/^\{"@timestamp":.*\}\n/);

  const moved = { queue_url, backup_to_bucket_arn: "arn:aws:s3:::backup", delete_after_backup: true };
  for (const source of [moved, { buckets: ["s3://backup/year="] }]) {
    const reader = configured({ "aws-s3": { ...source, endpoint: moto.url, log_format: "json" } }, { console: {} });
    const run = await runCommand(["--once", "-c", "c.yml"], reader);
    expect(run.status, run.stderr).toBe(0);
    expect(
      run
        .events()
        .map(({ message }) => message)
        .sort(),
    ).toEqual(lines);
  }
  expect((await s3.listObjectsV2({ Bucket: "archive" })).KeyCount).toBe(0);
});

test.for(["false", "true"])("notices come through an SNS topic with raw delivery %s", async (raw) => {
  const [name, Key] = [`fanned-${raw}`, "a b/ü+=%20.gz"];
  const arn = (service: string) => `arn:aws:${service}:us-east-1:123456789012:${name}`;
  // moto picks the service from the signature's scope, and does not check the signature.
  const headers = { authorization: "AWS4-HMAC-SHA256 Credential=testing/20260101/us-east-1/sns/aws4_request" };
  const sns = (form: Record<string, string>) =>
    fetch(moto.url, { method: "POST", headers, body: new URLSearchParams(form) }).then((answer) => answer.text());
  await s3.createBucket({ Bucket: name });
  const { QueueUrl } = await sqs.createQueue({ QueueName: name });
  await sns({ Action: "CreateTopic", Name: name });
  await sns({
    ...{ Action: "Subscribe", TopicArn: arn("sns"), Protocol: "sqs", Endpoint: arn("sqs") },
    ...{ "Attributes.entry.1.key": "RawMessageDelivery", "Attributes.entry.1.value": raw },
  });
  await s3.putBucketNotificationConfiguration({
    Bucket: name,
    NotificationConfiguration: { TopicConfigurations: [{ TopicArn: arn("sns"), Events: ["s3:ObjectCreated:*"] }] },
  });
  const lines = numberedLines(10_000);
  await s3.putObject({ Bucket: name, Key, Body: Buffer.concat([gzipSync(asText(lines)), Buffer.from("junk")]) });
  const reader = configured({ "aws-s3": { queue_url: QueueUrl, endpoint: moto.url } }, { console: {} });
  const run = await runCommand(["--once", "-c", "c.yml"], reader);
  expect(run.events().map(({ message }) => message)).toEqual(lines);
  expect([run.status, run.stderr]).toEqual([0, expect.stringContaining(`${Key} is damaged`)]);
});

/** Reads an object that is made as it is sent, and returns the process's peak memory in MB. */
async function peakWhileReading(megabytes: number, kind: "lines" | "cloudtrail") {
  const record = `{"eventTime":"2026-01-31T12:00:00Z","text":"${"x".repeat(952)}"}`;
  const pack = (text: string) => (kind === "lines" ? Buffer.from(text) : gzipSync(text));
  const block = pack(`${record}${kind === "lines" ? " \n" : ", "}`.repeat(1000));
  const aws = await startFakeAws();
  aws.put("logs/huge", "stands in for it");
  aws.intercept = ({ action, response }) => {
    if (action !== "GetObject") return false;
    void (async () => {
      response
        .writeHead(200, { etag: aws.objects.get("logs/huge")?.etag })
        .write(pack(kind === "lines" ? "" : '{"Records":['));
      for (let sent = 0; sent < megabytes; sent++) if (!response.write(block)) await once(response, "drain");
      response.end(pack(kind === "lines" ? record : `${record}]}`));
    })();
    return true;
  };
  const receiver = { ...aws.options, bucket_arn: "logs", log_format: kind === "lines" ? "plain" : kind };
  const { cwd } = configured({ "aws-s3": receiver }, { console: {} });
  // `maxRSS` would start from the peak of the process that spawned it.
  const spy = `const fs = require("node:fs"); process.on("exit", () => fs.writeFileSync("status", fs.readFileSync("/proc/self/status")));`;
  const NODE_OPTIONS = `--require ${writeFile(cwd, "spy.cjs", spy)}`;
  const { child, exited } = startCommand(["--once", "-c", "c.yml"], { cwd, env: { ...env, NODE_OPTIONS } });
  let events = 0;
  child.stdout.removeAllListeners("data").on("data", (text: string) => {
    for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) events++;
  });
  expect([await exited, events]).toEqual([0, megabytes * 1000 + 1]);
  return Math.round((Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`${cwd}/status`, "utf8"))?.[1]) * 1024) / 1e6);
}

test.for(["lines", "cloudtrail"] as const)("a huge object of %s is read in flat memory", async (kind) => {
  const smallMb = Math.max(200, LARGE_MB / 10);
  const [small, large] = [await peakWhileReading(smallMb, kind), await peakWhileReading(LARGE_MB, kind)];
  console.log(`${kind}: peak memory ${small} MB for ${smallMb} MB, ${large} MB for ${LARGE_MB} MB`);
  expect(large - small).toBeLessThan(60);
});
