export interface Api {
  readonly name: string;
  readonly key: number;
  /** The forms that can be written and read, newest first. The last is in every broker from 1.0 to 4. */
  readonly versions: readonly number[];
}

function api(name: string, key: number, ...versions: number[]): Api {
  return Object.freeze({ name, key, versions });
}

export const Apis = Object.freeze({
  produce: api("Produce", 0, 7, 3),
  fetch: api("Fetch", 1, 10, 4),
  listOffsets: api("ListOffsets", 2, 2),
  metadata: api("Metadata", 3, 4),
  offsetCommit: api("OffsetCommit", 8, 7, 3),
  offsetFetch: api("OffsetFetch", 9, 3),
  findCoordinator: api("FindCoordinator", 10, 1),
  joinGroup: api("JoinGroup", 11, 5, 2),
  heartbeat: api("Heartbeat", 12, 3, 1),
  leaveGroup: api("LeaveGroup", 13, 1),
  syncGroup: api("SyncGroup", 14, 3, 1),
  saslHandshake: api("SaslHandshake", 17, 1),
  apiVersions: api("ApiVersions", 18, 0),
  saslAuthenticate: api("SaslAuthenticate", 36, 1, 0),
});
