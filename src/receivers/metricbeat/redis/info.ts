import { type Fields, setOwn, type Value } from "../../../component/value.js";
import { below, numberOf } from "../fields.js";

/** The `name:value` lines of a reply to INFO. */
export type Info = ReadonlyMap<string, string>;

type Names = Readonly<Record<string, string>>;

/** From fields below `redis.info` to INFO's names. Of several names, the first that the server has is used. */
const NUMBERS: Names = Object.freeze({
  "clients.connected": "connected_clients",
  "clients.blocked": "blocked_clients",
  "clients.max_input_buffer": "client_recent_max_input_buffer client_biggest_input_buf",
  "clients.max_output_buffer": "client_recent_max_output_buffer client_longest_output_list",
  "cpu.used.sys": "used_cpu_sys",
  "cpu.used.user": "used_cpu_user",
  "cpu.used.sys_children": "used_cpu_sys_children",
  "cpu.used.user_children": "used_cpu_user_children",
  "memory.used.value": "used_memory",
  "memory.used.rss": "used_memory_rss",
  "memory.used.peak": "used_memory_peak",
  "memory.used.lua": "used_memory_lua",
  "memory.used.dataset": "used_memory_dataset",
  "memory.used.scripts": "used_memory_scripts",
  "memory.used.scripts_eval": "used_memory_scripts_eval",
  "memory.used.functions": "used_memory_functions",
  "memory.vm.eval": "used_memory_vm_eval",
  "memory.vm.functions": "used_memory_vm_functions",
  "memory.vm.total": "used_memory_vm_total",
  "memory.total_system": "total_system_memory",
  "memory.max.value": "maxmemory",
  "memory.fragmentation.ratio": "mem_fragmentation_ratio",
  "memory.fragmentation.bytes": "mem_fragmentation_bytes",
  "memory.allocator_stats.allocated": "allocator_allocated",
  "memory.allocator_stats.active": "allocator_active",
  "memory.allocator_stats.resident": "allocator_resident",
  "memory.allocator_stats.fragmentation.ratio": "allocator_frag_ratio",
  "memory.allocator_stats.fragmentation.bytes": "allocator_frag_bytes",
  "memory.allocator_stats.rss.ratio": "allocator_rss_ratio",
  "memory.allocator_stats.rss.bytes": "allocator_rss_bytes",
  "persistence.rdb.last_save.changes_since": "rdb_changes_since_last_save",
  "persistence.rdb.last_save.time": "rdb_last_save_time",
  "persistence.rdb.bgsave.last_time.sec": "rdb_last_bgsave_time_sec",
  "persistence.rdb.bgsave.current_time.sec": "rdb_current_bgsave_time_sec",
  "persistence.rdb.copy_on_write.last_size": "rdb_last_cow_size",
  "persistence.aof.rewrite.last_time.sec": "aof_last_rewrite_time_sec",
  "persistence.aof.rewrite.current_time.sec": "aof_current_rewrite_time_sec",
  "persistence.aof.rewrite.buffer.size": "aof_rewrite_buffer_length",
  "persistence.aof.copy_on_write.last_size": "aof_last_cow_size",
  "persistence.aof.buffer.size": "aof_buffer_length",
  "persistence.aof.size.current": "aof_current_size",
  "persistence.aof.size.base": "aof_base_size",
  "persistence.aof.fsync.pending": "aof_pending_bio_fsync",
  "persistence.aof.fsync.delayed": "aof_delayed_fsync",
  "replication.connected_slaves": "connected_slaves",
  "replication.backlog.active": "repl_backlog_active",
  "replication.backlog.size": "repl_backlog_size",
  "replication.backlog.first_byte_offset": "repl_backlog_first_byte_offset",
  "replication.backlog.histlen": "repl_backlog_histlen",
  "replication.master.offset": "master_repl_offset",
  "replication.master.second_offset": "second_repl_offset",
  "replication.master.last_io_seconds_ago": "master_last_io_seconds_ago",
  "replication.master.sync.left_bytes": "master_sync_left_bytes",
  "replication.master.sync.last_io_seconds_ago": "master_sync_last_io_seconds_ago",
  "replication.slave.offset": "slave_repl_offset",
  "replication.slave.priority": "slave_priority",
  "server.tcp_port": "tcp_port",
  "server.uptime": "uptime_in_seconds",
  "server.hz": "hz",
  "server.lru_clock": "lru_clock",
  "server.number_of_cached_scripts": "number_of_cached_scripts",
  "server.number_of_functions": "number_of_functions",
  "server.number_of_libraries": "number_of_libraries",
  "stats.connections.received": "total_connections_received",
  "stats.connections.rejected": "rejected_connections",
  "stats.commands_processed": "total_commands_processed",
  "stats.net.input.bytes": "total_net_input_bytes",
  "stats.net.output.bytes": "total_net_output_bytes",
  "stats.instantaneous.ops_per_sec": "instantaneous_ops_per_sec",
  "stats.instantaneous.input_kbps": "instantaneous_input_kbps",
  "stats.instantaneous.output_kbps": "instantaneous_output_kbps",
  "stats.sync.full": "sync_full",
  "stats.sync.partial.ok": "sync_partial_ok",
  "stats.sync.partial.err": "sync_partial_err",
  "stats.keys.expired": "expired_keys",
  "stats.keys.evicted": "evicted_keys",
  "stats.keyspace.hits": "keyspace_hits",
  "stats.keyspace.misses": "keyspace_misses",
  "stats.pubsub.channels": "pubsub_channels",
  "stats.pubsub.patterns": "pubsub_patterns",
  "stats.latest_fork_usec": "latest_fork_usec",
  "stats.migrate_cached_sockets": "migrate_cached_sockets",
  "stats.slave_expires_tracked_keys": "slave_expires_tracked_keys",
  "stats.active_defrag.hits": "active_defrag_hits",
  "stats.active_defrag.misses": "active_defrag_misses",
  "stats.active_defrag.key_hits": "active_defrag_key_hits",
  "stats.active_defrag.key_misses": "active_defrag_key_misses",
  "stats.tracking.total_keys": "tracking_total_keys",
  "stats.tracking.total_items": "tracking_total_items",
  "stats.tracking.total_prefixes": "tracking_total_prefixes",
});

const FLAGS: Names = Object.freeze({
  "cluster.enabled": "cluster_enabled",
  "memory.active_defrag.is_running": "active_defrag_running",
  "persistence.loading": "loading",
  "persistence.rdb.bgsave.in_progress": "rdb_bgsave_in_progress",
  "persistence.aof.enabled": "aof_enabled",
  "persistence.aof.rewrite.in_progress": "aof_rewrite_in_progress",
  "persistence.aof.rewrite.scheduled": "aof_rewrite_scheduled",
  "replication.master.sync.in_progress": "master_sync_in_progress",
  "replication.slave.is_readonly": "slave_read_only",
});

const TEXTS: Names = Object.freeze({
  "memory.allocator": "mem_allocator",
  "memory.max.policy": "maxmemory_policy",
  "persistence.rdb.bgsave.last_status": "rdb_last_bgsave_status",
  "persistence.aof.bgrewrite.last_status": "aof_last_bgrewrite_status",
  "persistence.aof.write.last_status": "aof_last_write_status",
  "replication.role": "role",
  "replication.master.link_status": "master_link_status",
  "server.git_sha1": "redis_git_sha1",
  "server.git_dirty": "redis_git_dirty",
  "server.build_id": "redis_build_id",
  "server.mode": "redis_mode server_mode",
  "server.arch_bits": "arch_bits",
  "server.multiplexing_api": "multiplexing_api",
  "server.gcc_version": "gcc_version",
  "server.run_id": "run_id",
  "server.config_file": "config_file",
});

export function parseInfo(text: string): Info {
  const info = new Map<string, string>();
  for (const line of text.split(/\r?\n/)) {
    const colon = line.indexOf(":");
    if (colon > 0 && !line.startsWith("#")) info.set(line.slice(0, colon), line.slice(colon + 1));
  }
  return info;
}

export function infoFields(info: Info, slowlogLength: string | undefined): Fields {
  const flat: Fields = { "slowlog.count": numberOf(slowlogLength) };
  const take = (table: Names, convert: (text: string) => Value | undefined): void => {
    for (const [field, names] of Object.entries(table)) {
      const text = info.get(names.split(" ").find((name) => info.has(name)) ?? "");
      if (text !== undefined) flat[field] = convert(text);
    }
  };
  take(NUMBERS, numberOf);
  take(FLAGS, (text) => text !== "0");
  take(TEXTS, (text) => text);
  for (const [name, text] of info) {
    // The commands of a module have dots in their names.
    if (name.startsWith("cmdstat_")) flat[`commandstats.${name.slice(8).replaceAll(".", "_")}`] = pairsOf(text);
  }
  return {
    ...below("redis.info", flat),
    ...below("service", { version: info.get("redis_version") }),
    ...below("process", { pid: numberOf(info.get("process_id")) }),
    ...below("os", { full: info.get("os") }),
  };
}

/** One for each database that has keys. */
export function keyspaceFields(info: Info): Fields[] {
  return [...info]
    .filter(([name]) => /^db\d+$/.test(name))
    .map(([id, text]) => {
      const { keys, expires, avg_ttl } = pairsOf(text);
      return below("redis.keyspace", { id, keys, expires, avg_ttl });
    });
}

/** Reads `calls=3,usec=241`. */
function pairsOf(text: string): Fields {
  const fields: Fields = {};
  for (const pair of text.split(",")) {
    const [name = "", value] = pair.split("=");
    if (/^\w+$/.test(name)) setOwn(fields, name, numberOf(value));
  }
  return fields;
}
