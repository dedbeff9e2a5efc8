import type { Fields } from "../../../../component/value.js";
import { ipv4At, ipv6At } from "../../decode/addresses.js";
import type { Cursor } from "./cursor.js";
import { responseCodeName, typeName } from "./names.js";

const [NSID, CLIENT_SUBNET, COOKIE] = [3, 8, 10];

/** The fields of a record's data. Each object's members are read in the order written. */
export function dataOf(type: string, data: Cursor): Fields {
  // An update may name records without giving any.
  if (data.left === 0) return {};
  switch (type) {
    case "A":
      return { data: data.left === 4 ? ipv4At(data.bytes(), 0) : generic(data) };
    case "AAAA":
      return { data: data.left === 16 ? ipv6At(data.bytes(), 0) : generic(data) };
    case "NS":
    case "CNAME":
    case "PTR":
    case "DNAME":
      return { data: data.name() };
    case "MX":
      return { preference: data.uint(2), data: data.name() };
    case "SRV":
      return { priority: data.uint(2), weight: data.uint(2), port: data.uint(2), data: data.name() };
    case "SVCB":
    case "HTTPS":
      return { priority: data.uint(2), data: data.name() };
    case "SOA":
      return {
        ...{ data: data.name(), rname: data.name(), serial: data.uint(4), refresh: data.uint(4) },
        ...{ retry: data.uint(4), expire: data.uint(4), minimum: data.uint(4) },
      };
    case "TXT":
    case "SPF":
    case "HINFO": {
      const strings: string[] = [];
      while (data.left > 0) strings.push(data.text());
      return { data: strings.join(" ") };
    }
    case "CAA":
      return { data: `${data.uint(1)} ${data.text()} ${JSON.stringify(data.bytes().toString())}` };
    case "DS":
    case "CDS":
      return {
        key_tag: data.uint(2),
        algorithm: data.uint(1),
        digest_type: data.uint(1),
        data: hex(data).toUpperCase(),
      };
    case "DNSKEY":
    case "CDNSKEY":
      return {
        flags: data.uint(2),
        protocol: data.uint(1),
        algorithm: data.uint(1),
        data: data.bytes().toString("base64"),
      };
    case "RRSIG":
      return {
        ...{ type_covered: typeName(data.uint(2)), algorithm: data.uint(1), labels: data.uint(1) },
        ...{ original_ttl: data.uint(4), expiration: dateOf(data.uint(4)), inception: dateOf(data.uint(4)) },
        ...{ key_tag: data.uint(2), signer_name: data.name(), data: data.bytes().toString("base64") },
      };
    case "NSEC":
      return { data: data.name() };
    default:
      return { data: generic(data) };
  }
}

/** The EDNS pseudo-record (RFC 6891), whose class and TTL mean other things. */
export function optOf(udpSize: number, ttl: number, responseCode: number, data: Cursor): Fields {
  const opt: Fields = {
    version: `${(ttl >>> 16) & 255}`,
    udp_size: udpSize,
    do: (ttl & 0x8000) !== 0,
    ext_rcode: responseCodeName(responseCode),
  };
  while (data.left >= 4) {
    const code = data.uint(2);
    const value = data.part(data.uint(2));
    if (code === NSID) opt.nsid = hex(value);
    else if (code === COOKIE) opt.cookie = hex(value);
    else if (code === CLIENT_SUBNET && value.left >= 4) opt.subnet = subnetOf(value);
  }
  return opt;
}

function subnetOf(value: Cursor): string {
  const [family, prefix, scope] = [value.uint(2), value.uint(1), value.uint(1)];
  const address = Buffer.concat([value.bytes()], 16);
  return `${family === 1 ? ipv4At(address, 0) : ipv6At(address, 0)}/${prefix}/${scope}`;
}

/** RFC 3597's form for data of any type. */
function generic(data: Cursor): string {
  return `\\# ${data.left} ${hex(data)}`;
}

function hex(data: Cursor): string {
  return data.bytes().toString("hex");
}

function dateOf(seconds: number): string {
  return new Date(seconds * 1000).toISOString().replace(/\D/g, "").slice(0, 14);
}
