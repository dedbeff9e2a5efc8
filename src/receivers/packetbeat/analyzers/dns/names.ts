/** From IANA's DNS parameters. */
type Names = Readonly<Record<number, string>>;

const TYPES: Names = {
  ...{ 1: "A", 2: "NS", 5: "CNAME", 6: "SOA", 10: "NULL", 12: "PTR", 13: "HINFO", 15: "MX", 16: "TXT", 17: "RP" },
  ...{ 18: "AFSDB", 24: "SIG", 25: "KEY", 28: "AAAA", 29: "LOC", 33: "SRV", 35: "NAPTR", 36: "KX", 37: "CERT" },
  ...{ 39: "DNAME", 41: "OPT", 43: "DS", 44: "SSHFP", 45: "IPSECKEY", 46: "RRSIG", 47: "NSEC", 48: "DNSKEY" },
  ...{ 49: "DHCID", 50: "NSEC3", 51: "NSEC3PARAM", 52: "TLSA", 59: "CDS", 60: "CDNSKEY", 61: "OPENPGPKEY" },
  ...{ 62: "CSYNC", 63: "ZONEMD", 64: "SVCB", 65: "HTTPS", 99: "SPF", 249: "TKEY", 250: "TSIG", 251: "IXFR" },
  ...{ 252: "AXFR", 255: "ANY", 256: "URI", 257: "CAA" },
};
const CLASSES: Names = { 1: "IN", 2: "CS", 3: "CH", 4: "HS", 254: "NONE", 255: "ANY" };
const OPCODES: Names = { 0: "QUERY", 1: "IQUERY", 2: "STATUS", 4: "NOTIFY", 5: "UPDATE", 6: "DSO" };
const RESPONSE_CODES: Names = {
  ...{ 0: "NOERROR", 1: "FORMERR", 2: "SERVFAIL", 3: "NXDOMAIN", 4: "NOTIMP", 5: "REFUSED", 6: "YXDOMAIN" },
  ...{ 7: "YXRRSET", 8: "NXRRSET", 9: "NOTAUTH", 10: "NOTZONE", 16: "BADVERS", 23: "BADCOOKIE" },
};

export const typeName = (type: number): string => TYPES[type] ?? `TYPE${type}`;
export const className = (code: number): string => CLASSES[code] ?? `CLASS${code}`;
export const opcodeName = (code: number): string => OPCODES[code] ?? `${code}`;
export const responseCodeName = (code: number): string => RESPONSE_CODES[code] ?? `${code}`;
