import protobuf from "protobufjs";

/** The part of OpAMP that is used. A map is a list of entries and an enum a number, which is the same on the wire. */
export const SCHEMA = `syntax = "proto3";
message AgentToServer {
  bytes instance_uid = 1; uint64 sequence_num = 2; Description agent_description = 3; uint64 capabilities = 4;
  Health health = 5; EffectiveConfig effective_config = 6; ConfigStatus remote_config_status = 7;
  PackageStatuses package_statuses = 8; Empty agent_disconnect = 9;
}
message Empty {}
message Description { repeated Attribute identifying = 1; repeated Attribute other = 2; }
message Attribute { string key = 1; Value value = 2; }
message Value { oneof kind { string text = 1; double number = 4; Attributes map = 6; } }
message Attributes { repeated Attribute values = 1; }
message Health {
  bool healthy = 1; fixed64 start_time = 2; string last_error = 3; string status = 4; fixed64 status_time = 5;
  repeated HealthEntry components = 6;
}
message HealthEntry { string key = 1; Health value = 2; }
message EffectiveConfig { ConfigMap config = 1; }
message ConfigMap { repeated ConfigEntry files = 1; }
message ConfigEntry { string key = 1; ConfigFile value = 2; }
message ConfigFile { bytes body = 1; string content_type = 2; }
message ConfigStatus { bytes hash = 1; int32 status = 2; string error_message = 3; }
message PackageStatuses { repeated PackageStatusEntry packages = 1; bytes all_hash = 2; string error_message = 3; }
message PackageStatusEntry { string key = 1; PackageStatus value = 2; }
message PackageStatus {
  string name = 1; string has_version = 2; bytes has_hash = 3; string offered_version = 4; bytes offered_hash = 5;
  int32 status = 6; string error_message = 7; Download download = 8;
}
message Download { double percent = 1; }

message ServerToAgent {
  bytes instance_uid = 1; ErrorResponse error_response = 2; RemoteConfig remote_config = 3;
  ConnectionOffers connection_settings = 4; Packages packages_available = 5; uint64 flags = 6; uint64 capabilities = 7;
  Identification agent_identification = 8;
}
message ErrorResponse { int32 type = 1; string error_message = 2; RetryInfo retry_info = 3; }
message RetryInfo { uint64 nanoseconds = 1; }
message RemoteConfig { ConfigMap config = 1; bytes hash = 2; }
message ConnectionOffers { Connection opamp = 2; }
message Connection { uint64 heartbeat_seconds = 4; }
message Packages { repeated PackageEntry packages = 1; bytes all_hash = 2; }
message PackageEntry { string key = 1; Package value = 2; }
message Package { int32 type = 1; string version = 2; PackageFile file = 3; bytes hash = 4; }
message PackageFile { string download_url = 1; }
message Identification { bytes new_instance_uid = 1; }
`;

const MAX_FIELDS = 10_000;

export const AGENT = Object.freeze({
  reportsStatus: 0x1,
  acceptsRemoteConfig: 0x2,
  reportsEffectiveConfig: 0x4,
  acceptsPackages: 0x8,
  reportsPackageStatuses: 0x10,
  reportsHealth: 0x800,
  reportsRemoteConfig: 0x1000,
  reportsHeartbeat: 0x2000,
});
export const SERVER = Object.freeze({ acceptsEffectiveConfig: 0x4, acceptsPackageStatuses: 0x10 });
export const REPORT_FULL_STATE = 0x1;
export const BAD_REQUEST = 1;
export const TOP_LEVEL_PACKAGE = 0;
export const CONFIG_STATUS = Object.freeze({ applied: 1, applying: 2, failed: 3 });
export const PACKAGE_STATUS = Object.freeze({ installed: 0, pending: 1, installing: 2, failed: 3, downloading: 4 });

export interface Entry<Value> {
  readonly key?: string;
  readonly value?: Value;
}

/** The parts of a message that are left out while they do not change. */
export interface Report {
  readonly agent_description: object;
  readonly health: object;
  readonly effective_config: object | undefined;
  readonly remote_config_status: object | undefined;
  readonly package_statuses: object | undefined;
}

export interface AgentToServer extends Partial<Report> {
  readonly instance_uid: Uint8Array;
  readonly sequence_num: number;
  readonly capabilities: number;
  readonly agent_disconnect?: object | undefined;
}

export interface RemoteConfigMessage {
  readonly config?: { readonly files?: readonly Entry<{ readonly body?: Uint8Array }>[] };
  readonly hash?: Uint8Array;
}

export interface PackagesMessage {
  readonly packages?: readonly Entry<{
    readonly type?: number;
    readonly version?: string;
    readonly file?: { readonly download_url?: string };
    readonly hash?: Uint8Array;
  }>[];
  readonly all_hash?: Uint8Array;
}

export interface ServerToAgent {
  readonly instance_uid?: Uint8Array;
  readonly error_response?: {
    readonly type?: number;
    readonly error_message?: string;
    readonly retry_info?: { readonly nanoseconds?: number };
  };
  readonly remote_config?: RemoteConfigMessage;
  readonly connection_settings?: { readonly opamp?: { readonly heartbeat_seconds?: number } };
  readonly packages_available?: PackagesMessage;
  readonly flags?: number;
  readonly capabilities?: number;
  readonly agent_identification?: { readonly new_instance_uid?: Uint8Array };
}

export class Codec {
  readonly #root = protobuf.parse(SCHEMA, { keepCase: true }).root;

  encode(message: AgentToServer): Uint8Array {
    const type = this.#root.lookupType("AgentToServer");
    return type.encode(type.fromObject(message)).finish();
  }

  decode(bytes: Uint8Array): ServerToAgent {
    const type = this.#root.lookupType("ServerToAgent");
    return type.toObject(type.decode(new CountingReader(bytes)), { longs: Number });
  }
}

/** An empty entry takes two bytes on the wire and a hundred times that in memory, so size alone is no limit. */
class CountingReader extends protobuf.Reader {
  #fields = 0;

  override tag(): number {
    if (++this.#fields > MAX_FIELDS) throw new RangeError(`it has more than ${MAX_FIELDS} fields`);
    return super.tag();
  }
}

/** Bytes are kept and compared as base64, which the codec takes as well. */
export function base64(bytes: Uint8Array | undefined): string {
  return Buffer.from(bytes ?? []).toString("base64");
}
