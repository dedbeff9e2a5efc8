export type Kind = "bit" | "octet" | "short" | "long" | "longlong" | "shortstr" | "longstr" | "table" | "timestamp";

/** One without a name is reserved or secret, and is passed over. */
export type Argument = readonly [name: string, kind: Kind];

export interface Method {
  /** Such as `queue.declare`. */
  readonly name: string;
  readonly arguments: readonly Argument[];
  /** The method that this one answers. */
  readonly answers: string | undefined;
  /** It is answered, unless its `no-wait` is set. */
  readonly synchronous: boolean;
  /** A header frame and body frames follow it. */
  readonly hasContent: boolean;
  /** It only sets up or ends a connection or a channel. */
  readonly housekeeping: boolean;
}

const CLOSE = "reply-code:short reply-text class-id:short method-id:short";
const TUNE = "channel-max:short frame-max:long heartbeat:short";
const EXCHANGE_BINDING = ":short destination source routing-key no-wait:bit arguments:table";

/** AMQP 0-9-1 with RabbitMQ's extensions. A method is its name and its arguments, which are short strings by default. */
const CLASSES: readonly (readonly [id: number, name: string, methods: Readonly<Record<number, string>>])[] = [
  [
    10,
    "connection",
    {
      10: "start version-major:octet version-minor:octet server-properties:table mechanisms:longstr locales:longstr",
      11: "start-ok client-properties:table mechanism :longstr locale",
      20: "secure",
      21: "secure-ok",
      30: `tune ${TUNE}`,
      31: `tune-ok ${TUNE}`,
      40: "open virtual-host",
      41: "open-ok",
      50: `close ${CLOSE}`,
      51: "close-ok",
      60: "blocked reason",
      61: "unblocked",
      70: "update-secret :longstr reason",
      71: "update-secret-ok",
    },
  ],
  [
    20,
    "channel",
    {
      10: "open",
      11: "open-ok",
      20: "flow active:bit",
      21: "flow-ok active:bit",
      40: `close ${CLOSE}`,
      41: "close-ok",
    },
  ],
  [30, "access", { 10: "request realm", 11: "request-ok" }],
  [
    40,
    "exchange",
    {
      10: "declare :short exchange exchange-type passive:bit durable:bit auto-delete:bit internal:bit no-wait:bit arguments:table",
      11: "declare-ok",
      20: "delete :short exchange if-unused:bit no-wait:bit",
      21: "delete-ok",
      30: `bind ${EXCHANGE_BINDING}`,
      31: "bind-ok",
      40: `unbind ${EXCHANGE_BINDING}`,
      51: "unbind-ok",
    },
  ],
  [
    50,
    "queue",
    {
      10: "declare :short queue passive:bit durable:bit exclusive:bit auto-delete:bit no-wait:bit arguments:table",
      11: "declare-ok queue message-count:long consumer-count:long",
      20: "bind :short queue exchange routing-key no-wait:bit arguments:table",
      21: "bind-ok",
      30: "purge :short queue no-wait:bit",
      31: "purge-ok message-count:long",
      40: "delete :short queue if-unused:bit if-empty:bit no-wait:bit",
      41: "delete-ok message-count:long",
      50: "unbind :short queue exchange routing-key arguments:table",
      51: "unbind-ok",
    },
  ],
  [
    60,
    "basic",
    {
      10: "qos prefetch-size:long prefetch-count:short global:bit",
      11: "qos-ok",
      20: "consume :short queue consumer-tag no-local:bit no-ack:bit exclusive:bit no-wait:bit arguments:table",
      21: "consume-ok consumer-tag",
      30: "cancel consumer-tag no-wait:bit",
      31: "cancel-ok consumer-tag",
      40: "publish :short exchange routing-key mandatory:bit immediate:bit",
      50: "return reply-code:short reply-text exchange routing-key",
      60: "deliver consumer-tag delivery-tag:longlong redelivered:bit exchange routing-key",
      70: "get :short queue no-ack:bit",
      71: "get-ok delivery-tag:longlong redelivered:bit exchange routing-key message-count:long",
      72: "get-empty",
      80: "ack delivery-tag:longlong multiple:bit",
      90: "reject delivery-tag:longlong requeue:bit",
      100: "recover-async requeue:bit",
      110: "recover requeue:bit",
      111: "recover-ok",
      120: "nack delivery-tag:longlong multiple:bit requeue:bit",
    },
  ],
  [85, "confirm", { 10: "select no-wait:bit", 11: "select-ok" }],
  [90, "tx", { 10: "select", 11: "select-ok", 20: "commit", 21: "commit-ok", 30: "rollback", 31: "rollback-ok" }],
];

/** By the first four bytes of a method frame. */
export const METHODS: ReadonlyMap<number, Method> = new Map(
  CLASSES.flatMap(([classId, className, methods]) => {
    const names = Object.values(methods).map((line) => line.split(" ")[0]);
    return Object.entries(methods).map(([id, line]): [number, Method] => {
      const [short = "", ...rest] = line.split(" ");
      const name = `${className}.${short}`;
      return [
        classId * 65_536 + Number(id),
        {
          name,
          arguments: rest.map(argument),
          answers: /^(.*)-(ok|empty)$/.exec(name)?.[1],
          synchronous: names.includes(`${short}-ok`),
          hasContent: ["publish", "return", "deliver", "get-ok"].includes(short),
          housekeeping: classId <= 30 || short.startsWith("qos"),
        },
      ];
    });
  }),
);

/** In the order of their flags, from the highest bit. */
export const PROPERTIES: readonly Argument[] = [
  "content-type",
  "content-encoding",
  "headers:table",
  "delivery-mode:octet",
  "priority:octet",
  "correlation-id",
  "reply-to",
  "expiration",
  "message-id",
  "timestamp:timestamp",
  "type",
  "user-id",
  "app-id",
].map(argument);

function argument(text: string): Argument {
  const [name = "", kind = "shortstr"] = text.split(":");
  return [name, kind as Kind];
}
