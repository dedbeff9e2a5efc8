import { hash } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { type Fields, mergeFields, setOwn, share } from "../../component/value.js";
import { isAmazon } from "../../protocols/aws/options.js";
import { escapeUri } from "../../protocols/aws/transport.js";
import type { Provenance } from "./decoder.js";
import type { ObjectName } from "./notices.js";
import type { Options } from "./options.js";
import type { Recipe } from "./recipes.js";

/** 120 bits, as base64url. */
const ID_LENGTH = 20;

/** Keys may hold any character, and must not forge a line of the log. */
export function labelOf({ bucket, key }: ObjectName): string {
  return `s3://${bucket}/${JSON.stringify(key).slice(1, -1)}`;
}

export function escapeKey(key: string): string {
  return key.split("/").map(escapeUri).join("/");
}

export function provenanceOf(
  name: ObjectName,
  headers: IncomingHttpHeaders,
  region: string,
  recipe: Recipe,
  { endpoint, provider }: Pick<Options, "endpoint" | "provider">,
): Provenance {
  const { bucket, key } = name;
  const partition = region.startsWith("cn-") ? "aws-cn" : region.startsWith("us-gov-") ? "aws-us-gov" : "aws";
  const arn = bucket.startsWith("arn:") ? bucket : `arn:${partition}:s3:::${bucket}`;
  const bucketName = bucket.slice(bucket.lastIndexOf("/") + 1);
  const base =
    endpoint === undefined
      ? `https://${bucketName}.s3.${region}.amazonaws.com${partition === "aws-cn" ? ".cn" : ""}`
      : `${endpoint.href.replace(/\/$/, "")}/${bucketName}`;
  const s3: Fields = { bucket: { name: bucketName, arn }, object: { key } };
  for (const header of recipe.headers) {
    const value = Object.hasOwn(headers, header) ? headers[header] : undefined;
    if (value !== undefined) mergeFields(s3, { metadata: { [header]: value } }, true);
  }
  const cloud = { provider: provider ?? (endpoint === undefined || isAmazon(endpoint) ? "aws" : "unknown"), region };
  const fields: Fields = { aws: { s3 }, cloud };
  mergeFields(fields, fieldsIn(key, recipe), false);
  const identity = JSON.stringify([bucket, key, headers.etag ?? headers["last-modified"]]);
  return {
    label: labelOf(name),
    id: `${hash("sha256", identity, "base64url").slice(0, ID_LENGTH)}-`,
    contentType: headers["content-type"] ?? "",
    file: share({ path: `${base}/${escapeKey(key)}` }),
    fields: share(fields),
  };
}

function fieldsIn(key: string, { keyFields }: Recipe): Fields {
  const fields: Fields = {};
  const groups = keyFields?.exec(key);
  for (const [name, group] of keyFields?.names ?? []) if (groups?.[group]) setOwn(fields, name, groups[group]);
  return fields;
}
