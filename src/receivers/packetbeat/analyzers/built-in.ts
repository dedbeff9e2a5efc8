import type { AnalyzerDefinition } from "../../../component/analyzer.js";

/** Each is loaded when a config first names it. */
export const BUILT_IN_ANALYZERS: Readonly<Record<string, () => Promise<AnalyzerDefinition>>> = Object.freeze({
  amqp: async () => (await import("./amqp/index.js")).amqp,
  cassandra: async () => (await import("./cassandra/index.js")).cassandra,
  dhcpv4: async () => (await import("./dhcpv4/index.js")).dhcpv4,
  dns: async () => (await import("./dns/index.js")).dns,
  http: async () => (await import("./http/index.js")).http,
  icmp: async () => (await import("./icmp/index.js")).icmp,
  memcache: async () => (await import("./memcache/index.js")).memcache,
  mongodb: async () => (await import("./mongodb/index.js")).mongodb,
  mysql: async () => (await import("./mysql/index.js")).mysql,
  pgsql: async () => (await import("./pgsql/index.js")).pgsql,
  redis: async () => (await import("./redis/index.js")).redis,
  thrift: async () => (await import("./thrift/index.js")).thrift,
  tls: async () => (await import("./tls/index.js")).tls,
});
