/** The error codes of the protocol that a log shipper can meet. */
export const Code = Object.freeze({
  OFFSET_OUT_OF_RANGE: 1,
  CORRUPT_MESSAGE: 2,
  UNKNOWN_TOPIC_OR_PARTITION: 3,
  LEADER_NOT_AVAILABLE: 5,
  NOT_LEADER_OR_FOLLOWER: 6,
  REQUEST_TIMED_OUT: 7,
  MESSAGE_TOO_LARGE: 10,
  COORDINATOR_LOAD_IN_PROGRESS: 14,
  COORDINATOR_NOT_AVAILABLE: 15,
  NOT_COORDINATOR: 16,
  INVALID_TOPIC_EXCEPTION: 17,
  RECORD_LIST_TOO_LARGE: 18,
  NOT_ENOUGH_REPLICAS: 19,
  NOT_ENOUGH_REPLICAS_AFTER_APPEND: 20,
  ILLEGAL_GENERATION: 22,
  INCONSISTENT_GROUP_PROTOCOL: 23,
  INVALID_GROUP_ID: 24,
  UNKNOWN_MEMBER_ID: 25,
  INVALID_SESSION_TIMEOUT: 26,
  REBALANCE_IN_PROGRESS: 27,
  TOPIC_AUTHORIZATION_FAILED: 29,
  GROUP_AUTHORIZATION_FAILED: 30,
  CLUSTER_AUTHORIZATION_FAILED: 31,
  INVALID_TIMESTAMP: 32,
  UNSUPPORTED_SASL_MECHANISM: 33,
  ILLEGAL_SASL_STATE: 34,
  UNSUPPORTED_VERSION: 35,
  INVALID_REPLICATION_FACTOR: 38,
  POLICY_VIOLATION: 44,
  KAFKA_STORAGE_ERROR: 56,
  SASL_AUTHENTICATION_FAILED: 58,
  UNSUPPORTED_COMPRESSION_TYPE: 76,
  MEMBER_ID_REQUIRED: 79,
  GROUP_MAX_SIZE_REACHED: 81,
  FENCED_INSTANCE_ID: 82,
  INVALID_RECORD: 87,
});

/** Those that waiting does not mend, and what does. */
const SETUP_FAULTS: Readonly<Record<number, string>> = Object.freeze({
  [Code.UNKNOWN_TOPIC_OR_PARTITION]: "it does not exist; create it, or check the name",
  [Code.INCONSISTENT_GROUP_PROTOCOL]: "its other members use neither the range nor the roundrobin strategy",
  [Code.INVALID_SESSION_TIMEOUT]: "session_timeout is outside the range that the broker allows",
  [Code.TOPIC_AUTHORIZATION_FAILED]: "this user may not use it",
  [Code.GROUP_AUTHORIZATION_FAILED]: "this user may not use it",
  [Code.CLUSTER_AUTHORIZATION_FAILED]: "this user may not use the cluster",
  [Code.UNSUPPORTED_SASL_MECHANISM]: "the broker does not offer this mechanism",
  [Code.ILLEGAL_SASL_STATE]: "the broker takes no credentials on this port",
  [Code.UNSUPPORTED_VERSION]: "the broker's version is not supported",
  [Code.SASL_AUTHENTICATION_FAILED]: "the username or password is wrong",
  [Code.UNSUPPORTED_COMPRESSION_TYPE]: "its compression needs `version` and a broker of 2.1 or later",
  [Code.FENCED_INSTANCE_ID]: "another consumer has the same group_instance_id",
});

/** A broker said no. */
export class KafkaError extends Error {
  override readonly name = "KafkaError";
  readonly code: number;

  constructor(code: number, subject: string, cause = SETUP_FAULTS[code]) {
    const name = Object.entries(Code).find(([, value]) => value === code)?.[0] ?? `Kafka error ${code}`;
    super(`${subject}: ${cause === undefined ? name : `${cause} (${name})`}`);
    this.code = code;
  }
}

export function check(code: number, subject: string): void {
  if (code !== 0) throw new KafkaError(code, subject);
}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof KafkaError && codes.includes(error.code);
}

/** A wrong credential, name or setting. */
export function isSetupFault(error: unknown): boolean {
  return error instanceof KafkaError && error.code in SETUP_FAULTS;
}
