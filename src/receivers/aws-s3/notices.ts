import { unescape as decodePercents } from "node:querystring";
import { BUCKET_NAME, REGION_NAME } from "../../protocols/aws/options.js";

export interface ObjectName {
  readonly bucket: string;
  readonly key: string;
  /** What the key is if the notice had it URL-encoded after all. */
  readonly otherKey?: string | undefined;
  readonly version?: string | undefined;
  readonly region?: string | undefined;
}

/**
 * The new objects that a message names: none for a test or another kind of S3 event, and `undefined` if it is not a
 * notice at all. It may come from S3, EventBridge or CloudTrail, directly or through SNS.
 */
export function objectsIn(body: string, unwrapped = false): ObjectName[] | undefined {
  let notice: unknown;
  try {
    notice = JSON.parse(body);
  } catch {
    return undefined;
  }
  const [inner, records, kind, keys] = ["Message", "Records", "detail-type", "s3ObjectKey"].map((key) =>
    at(notice, key),
  );
  if (typeof inner === "string") return unwrapped ? undefined : objectsIn(inner, true);
  if (at(notice, "Event") === "s3:TestEvent") return [];
  if (Array.isArray(records)) return allOf(records.filter(isCreation).map(fromRecord));
  if (Array.isArray(keys)) return allOf(keys.map((key) => named(at(notice, "s3Bucket"), key)));
  if (kind === "Object Created") return allOf([fromEventBridge(notice)]);
  return typeof kind === "string" && kind.startsWith("Object ") ? [] : undefined;
}

function isCreation(record: unknown): boolean {
  const event = at(record, "eventName");
  return typeof event !== "string" || at(record, "s3") === undefined || event.includes("ObjectCreated");
}

function fromRecord(record: unknown): ObjectName | undefined {
  const [bucket, object] = [at(record, "s3", "bucket", "name"), at(record, "s3", "object")];
  const name = named(bucket, at(object, "key"), at(object, "versionId"), at(record, "awsRegion"));
  return name && { ...name, key: decodeKey(name.key) };
}

function fromEventBridge(event: unknown): ObjectName | undefined {
  const [bucket, object] = [at(event, "detail", "bucket", "name"), at(event, "detail", "object")];
  const name = named(bucket, at(object, "key"), at(object, "version-id"), at(event, "region"));
  return name && (decodeKey(name.key) === name.key ? name : { ...name, otherKey: decodeKey(name.key) });
}

function named(bucket: unknown, key: unknown, version?: unknown, region?: unknown): ObjectName | undefined {
  if (typeof bucket !== "string" || !BUCKET_NAME.test(bucket)) return undefined;
  if (typeof key !== "string" || key === "" || key.length > 3 * 1024 || !key.isWellFormed()) return undefined;
  return {
    bucket,
    key,
    version: typeof version === "string" && /^[!-~]+$/.test(version) && version !== "null" ? version : undefined,
    region: typeof region === "string" && REGION_NAME.test(region) ? region : undefined,
  };
}

export function decodeKey(key: string): string {
  return decodePercents(key.replaceAll("+", " "));
}

function allOf(names: (ObjectName | undefined)[]): ObjectName[] | undefined {
  return names.every((name) => name !== undefined) ? names : undefined;
}

function at(value: unknown, ...keys: string[]): unknown {
  return keys.reduce((inside, key) => (inside as Record<string, unknown> | null | undefined)?.[key], value);
}
