import { expandKeys, FieldPath } from "../../component/field-path.js";
import { parseJson } from "../../component/json-parse.js";
import { type Fields, isFields } from "../../component/value.js";
import { statusOf } from "../../protocols/containers/http.js";
import type { Provider } from "./options.js";

/** Resolves with the body of a successful answer. */
export type Ask = (path: string, headers?: Record<string, string>, method?: "PUT") => Promise<string>;

type Facts = Record<string, string | undefined>;

const FETCHERS: Readonly<Record<Provider, (ask: Ask) => Promise<Facts>>> = Object.freeze({
  async aws(ask) {
    const headers = await sessionHeaders(ask, "x-aws-ec2-metadata-token");
    const read = reader(await ask("/latest/dynamic/instance-identity/document", headers));
    return {
      provider: "aws",
      "service.name": "EC2",
      "account.id": read("accountId"),
      "instance.id": read("instanceId"),
      "machine.type": read("instanceType"),
      "image.id": read("imageId"),
      region: read("region"),
      availability_zone: read("availabilityZone"),
    };
  },
  async gcp(ask) {
    const read = reader(await ask("/computeMetadata/v1/?recursive=true&alt=json", { "metadata-flavor": "Google" }));
    const zone = read("instance.zone")?.split("/").at(-1);
    return {
      provider: "gcp",
      "service.name": "GCE",
      "account.id": read("project.projectId"),
      "project.id": read("project.projectId"),
      "instance.id": read("instance.id"),
      "instance.name": read("instance.name"),
      "machine.type": read("instance.machineType")?.split("/").at(-1),
      region: zone?.replace(/-[^-]*$/, ""),
      availability_zone: zone,
    };
  },
  async azure(ask) {
    const read = reader(await ask("/metadata/instance/compute?api-version=2021-02-01", { metadata: "true" }));
    return {
      provider: "azure",
      "service.name": "Virtual Machines",
      "account.id": read("subscriptionId"),
      "instance.id": read("vmId"),
      "instance.name": read("name"),
      "machine.type": read("vmSize"),
      region: read("location"),
      availability_zone: read("zone"),
    };
  },
  async digitalocean(ask) {
    const read = reader(await ask("/metadata/v1.json"));
    return {
      provider: "digitalocean",
      "service.name": "Droplets",
      "instance.id": read("droplet_id"),
      region: read("region"),
    };
  },
  async tencent(ask) {
    const names = ["instance-id", "placement/region", "placement/zone"];
    const [id, region, zone] = await words(ask, names, {}).catch((error: unknown) => {
      // The service's first address has no version in its paths.
      if (statusOf(error) === 404) return words(ask, names, {}, "");
      throw error;
    });
    return { provider: "qcloud", "service.name": "CVM", "instance.id": id, region, availability_zone: zone };
  },
  async alibaba(ask) {
    const headers = await sessionHeaders(ask, "x-aliyun-ecs-metadata-token");
    const [id, region, zone] = await words(ask, ["instance-id", "region-id", "zone-id"], headers);
    return { provider: "ecs", "service.name": "ECS", "instance.id": id, region, availability_zone: zone };
  },
});

/** The `cloud` object. Throws if the answers are not that provider's. */
export async function fetchCloud(provider: Provider, ask: Ask): Promise<Fields> {
  const facts = await FETCHERS[provider](ask);
  if (facts["instance.id"] === undefined) throw new Error("the answer names no instance");
  return expandKeys(facts);
}

/** The header with a session's token, or none where the service gives no tokens. */
async function sessionHeaders(ask: Ask, header: string): Promise<Record<string, string>> {
  try {
    return { [header]: (await ask("/latest/api/token", { [`${header}-ttl-seconds`]: "60" }, "PUT")).trim() };
  } catch (error) {
    if ([403, 404, 405, 501].includes(statusOf(error) ?? 0)) return {};
    throw error;
  }
}

/** Ids keep their digits, even those beyond 2^53. */
function reader(json: string): (path: string) => string | undefined {
  let document: Fields = {};
  try {
    const parsed = parseJson(json);
    if (isFields(parsed)) document = parsed;
  } catch {
    throw new Error("the answer is not JSON");
  }
  return (path) => {
    const value = new FieldPath(path).read(document);
    return ["string", "number", "bigint"].includes(typeof value) ? String(value) || undefined : undefined;
  };
}

function words(
  ask: Ask,
  names: readonly string[],
  headers: Record<string, string>,
  version = "/latest",
): Promise<string[]> {
  return Promise.all(
    names.map(async (name) => {
      const text = (await ask(`${version}/meta-data/${name}`, headers)).trim();
      // A captive portal answers every path with a page.
      if (!/^[\w.-]{1,128}$/.test(text)) throw new Error(`the answer for ${name} is not a name`);
      return text;
    }),
  );
}
