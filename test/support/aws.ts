import { createHash } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export interface Stored {
  body: Buffer;
  etag: string;
  modified: Date;
  headers: Record<string, string>;
}

export interface Call {
  /** `GetObject`, `ReceiveMessage` and so on. */
  action: string;
  /** `bucket/key`. */
  path: string;
  query: URLSearchParams;
  request: IncomingMessage;
  response: ServerResponse;
  body: Buffer;
}

const md5 = (data: string | Buffer) => createHash("md5").update(data).digest("hex");

export function refuse(response: ServerResponse, status: number, code: string, headers = {}) {
  response.writeHead(status, headers).end(`<Error><Code>${code}</Code><Message>refused by the test</Message></Error>`);
  return true;
}

/** S3's notice for keys in the bucket `logs`. */
export function notice(...keys: string[]) {
  const Records = keys.map((key) => ({
    eventSource: "aws:s3",
    eventName: "ObjectCreated:Put",
    s3: { bucket: { name: "logs" }, object: { key: encodeURIComponent(key).replaceAll("%20", "+") } },
  }));
  return JSON.stringify({ Records });
}

/** A small S3 with one SQS queue on loopback, for faults that the real ones do not make on demand. */
export async function startFakeAws() {
  const aws = {
    url: "",
    queueUrl: "",
    /** The options that lead a component here. */
    options: { endpoint: "", access_key_id: "testing", secret_access_key: "dummy-secret" },
    objects: new Map<string, Stored>(),
    messages: [] as { id: string; body: string; receipts: number; visibleAt: number }[],
    calls: [] as Call[],
    pageSize: 1000,
    /** Answers in the server's place if it returns true. */
    intercept: (_call: Call): unknown => false,
    put(path: string, content: string | Buffer, more: Partial<Stored> = {}) {
      const body = Buffer.from(content);
      aws.objects.set(path, { body, etag: `"${md5(body)}"`, modified: new Date(), headers: {}, ...more });
    },
    send(body: string) {
      aws.messages.push({ id: `m${sent++}`, body, receipts: 0, visibleAt: 0 });
    },
    callsOf: (action: string) => aws.calls.filter((call) => call.action === action),
  };
  let sent = 0;

  function sqs({ action, body, response }: Call) {
    const input = JSON.parse(body.toString());
    const hiddenUntil = Date.now() + input.VisibilityTimeout * 1000;
    const message = aws.messages.find(({ id }) => id === input.ReceiptHandle);
    if (message && action === "DeleteMessage") aws.messages.splice(aws.messages.indexOf(message), 1);
    if (message && action === "ChangeMessageVisibility") message.visibleAt = hiddenUntil;
    const most = action === "ReceiveMessage" ? input.MaxNumberOfMessages : 0;
    const due = aws.messages.filter(({ visibleAt }) => visibleAt <= Date.now()).slice(0, most);
    const Messages = due.map((one) => {
      one.visibleAt = hiddenUntil;
      const Attributes = { ApproximateReceiveCount: String(++one.receipts) };
      return { MessageId: one.id, ReceiptHandle: one.id, Body: one.body, MD5OfBody: md5(one.body), Attributes };
    });
    response.end(JSON.stringify({ Messages }));
  }

  function list({ path, query, response }: Call) {
    const after = query.get("continuation-token") ?? query.get("start-after") ?? "";
    const keys = [...aws.objects.keys()]
      .filter((name) => name.startsWith(path + (query.get("prefix") ?? "")))
      .map((name) => name.slice(path.length))
      .filter((key) => key > after)
      .sort();
    const page = keys.slice(0, aws.pageSize);
    const contents = page.map((key) => {
      const { etag, modified, body } = aws.objects.get(path + key) as Stored;
      const facts = `<ETag>${etag}</ETag><LastModified>${modified.toISOString()}</LastModified><Size>${body.length}</Size>`;
      return `<Contents><Key>${encodeURIComponent(key)}</Key>${facts}</Contents>`;
    });
    const next = keys.length > page.length ? `<NextContinuationToken>${page.at(-1)}</NextContinuationToken>` : "";
    response.end(`<ListBucketResult><EncodingType>url</EncodingType>${next}${contents.join("")}</ListBucketResult>`);
  }

  function s3(call: Call) {
    const { action, path, request, response } = call;
    const { range, "if-match": wanted = request.headers["x-amz-copy-source-if-match"] } = request.headers;
    if (action === "ListObjects") return list(call);
    if (action === "PutObject") aws.put(path, call.body);
    if (action === "DeleteObject") aws.objects.delete(path);
    if (action === "PutObject" || action === "DeleteObject") return response.end();
    const stored = aws.objects.get(decodeURIComponent(String(request.headers["x-amz-copy-source"] ?? "")) || path);
    if (stored === undefined) return refuse(response, 404, "NoSuchKey");
    if (wanted !== undefined && wanted !== stored.etag) return refuse(response, 412, "PreconditionFailed");
    if (action === "CopyObject") {
      aws.objects.set(path, stored);
      return response.end("<CopyObjectResult></CopyObjectResult>");
    }
    const body = stored.body.subarray(Number(/\d+/.exec(range ?? "0")?.[0]));
    response.writeHead(range ? 206 : 200, { etag: stored.etag, "content-length": body.length, ...stored.headers });
    return response.end(body);
  }

  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (body === undefined) return;
    const [target = "", search] = (request.url ?? "").split("?");
    const [query, path] = [new URLSearchParams(search), decodeURIComponent(target.slice(1))];
    const ofQueue = String(request.headers["x-amz-target"] ?? "").split(".")[1];
    const byMethod = {
      GET: query.has("list-type") ? "ListObjects" : "GetObject",
      PUT: request.headers["x-amz-copy-source"] ? "CopyObject" : "PutObject",
      DELETE: "DeleteObject",
    }[request.method as string];
    const call = { action: ofQueue ?? byMethod ?? "Other", path, query, request, response, body };
    aws.calls.push(call);
    if (aws.intercept(call) !== true) (ofQueue ? sqs : s3)(call);
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  aws.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  aws.options.endpoint = aws.url;
  aws.queueUrl = `${aws.url}/123456789012/notices`;
  return Object.assign(aws, {
    connections: () => new Promise((resolve) => server.getConnections((_, n) => resolve(n))),
  });
}
