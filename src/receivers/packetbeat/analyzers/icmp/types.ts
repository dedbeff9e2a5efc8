/** A type's name, then the names of its codes, as IANA lists them. */
type Names = Readonly<Record<number, readonly string[]>>;

const VERSION_4: Names = {
  0: ["EchoReply"],
  3: [
    "DestinationUnreachable",
    ...["Net", "Host", "Protocol", "Port", "FragmentationNeeded", "SourceRoutingFailed", "NetUnknown", "HostUnknown"],
    ...["SourceIsolated", "NetAdminProhibited", "HostAdminProhibited", "NetTOS", "HostTOS", "CommAdminProhibited"],
    ...["HostPrecedence", "PrecedenceCutoff"],
  ],
  4: ["SourceQuench"],
  5: ["Redirect", "Net", "Host", "TOS+Net", "TOS+Host"],
  8: ["EchoRequest"],
  9: ["RouterAdvertisement"],
  10: ["RouterSolicitation"],
  11: ["TimeExceeded", "TTLExceeded", "FragmentReassemblyTimeExceeded"],
  12: ["ParameterProblem", "PointerIndicatesError", "MissingOption", "BadLength"],
  13: ["TimestampRequest"],
  14: ["TimestampReply"],
  15: ["InfoRequest"],
  16: ["InfoReply"],
  17: ["AddressMaskRequest"],
  18: ["AddressMaskReply"],
};

const VERSION_6: Names = {
  1: [
    "DestinationUnreachable",
    ...["NoRouteToDst", "AdminProhibited", "BeyondScopeOfSrc", "AddressUnreachable", "PortUnreachable"],
    ...["SrcAddressFailedPolicy", "RejectRouteToDst"],
  ],
  2: ["PacketTooBig"],
  3: ["TimeExceeded", "HopLimitExceeded", "FragmentReassemblyTimeExceeded"],
  4: ["ParameterProblem", "ErroneousHeaderField", "UnrecognizedNextHeader", "UnrecognizedIPv6Option"],
  128: ["EchoRequest"],
  129: ["EchoReply"],
  130: ["MulticastListenerQuery"],
  131: ["MulticastListenerReport"],
  132: ["MulticastListenerDone"],
  133: ["RouterSolicitation"],
  134: ["RouterAdvertisement"],
  135: ["NeighborSolicitation"],
  136: ["NeighborAdvertisement"],
  137: ["Redirect"],
  143: ["MulticastListenerReportV2"],
};

/** Requests and their replies, pair by pair. */
const PAIRS = Object.freeze({ 4: [8, 0, 13, 14, 15, 16, 17, 18], 6: [128, 129] });

export function describeMessage(version: 4 | 6, type: number, code: number): string {
  const names = (version === 4 ? VERSION_4 : VERSION_6)[type];
  if (names === undefined) return `${type}(${code})`;
  if (names.length === 1 && code === 0) return names[0] as string;
  return `${names[0]}(${names[code + 1] ?? `Code: ${code}`})`;
}

export function replyTo(version: 4 | 6, type: number): number | undefined {
  const at = PAIRS[version].indexOf(type);
  return at % 2 === 0 ? PAIRS[version][at + 1] : undefined;
}

export function requestFor(version: 4 | 6, type: number): number | undefined {
  const at = PAIRS[version].indexOf(type);
  return at % 2 === 1 ? PAIRS[version][at - 1] : undefined;
}

export function isErrorType(version: 4 | 6, type: number): boolean {
  return version === 4 ? [3, 4, 5, 11, 12].includes(type) : type < 128;
}
