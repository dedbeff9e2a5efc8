import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { ClientTls } from "../../../protocols/tls.js";
import type { RedisAddress } from "./address.js";

const MAX_REPLY_BYTES = 4 * 2 ** 20;
const MAX_LINE_BYTES = 4096;

export interface Reply {
  readonly failed: boolean;
  readonly text: string;
}

/** Reads the replies of RESP 2 that are not lists. */
export class ReplyReader {
  /** One character to a byte. */
  #rest = "";
  /** The length of the bulk string whose header has been read. */
  #awaited: number | undefined;

  push(chunk: Buffer): Reply[] {
    const replies: Reply[] = [];
    this.#rest += chunk.toString("latin1");
    for (;;) {
      const end = this.#awaited ?? this.#rest.indexOf("\r\n");
      if (this.#awaited === undefined && this.#rest !== "") {
        if (!"+-:$".includes(this.#rest.charAt(0)) || (end < 0 ? this.#rest.length : end) > MAX_LINE_BYTES)
          throw new Error("the server does not speak Redis's protocol");
      }
      if (end < 0 || this.#rest.length < end + 2) return replies;
      const text = Buffer.from(this.#rest.slice(0, end), "latin1").toString();
      this.#rest = this.#rest.slice(end + 2);
      if (this.#awaited !== undefined) {
        this.#awaited = undefined;
        replies.push({ failed: false, text });
      } else if (!text.startsWith("$")) {
        replies.push({ failed: text.startsWith("-"), text: text.slice(1) });
      } else if (/^\$\d+$/.test(text) && Number(text.slice(1)) <= MAX_REPLY_BYTES) {
        this.#awaited = Number(text.slice(1));
      } else {
        throw new Error(`expected a reply of at most ${MAX_REPLY_BYTES} bytes`);
      }
    }
  }
}

/** Connects, logs in, sends the commands together, and hangs up. */
export async function ask(
  { target, username, password }: RedisAddress,
  tls: ClientTls | undefined,
  commands: readonly (readonly string[])[],
  signal: AbortSignal,
): Promise<Reply[]> {
  const sockets: Socket[] = [];
  const held = (socket: Socket): Socket => {
    sockets.push(socket.on("error", () => undefined));
    return socket;
  };
  const hangUp = (): void => {
    for (const socket of sockets.toReversed()) socket.destroy();
  };
  const dial = async (): Promise<Socket> => {
    signal.throwIfAborted();
    const socket = held(connect(target));
    await once(socket, "connect", { signal });
    return socket;
  };
  signal.addEventListener("abort", hangUp);
  try {
    const socket = tls ? held(await tls.connect("host" in target ? target.host : "localhost", dial)) : await dial();
    if (tls) await once(socket, "secureConnect", { signal });
    const login = password || username ? [["AUTH", ...(username ? [username] : []), password ?? ""]] : [];
    socket.write([...login, ...commands].map(encode).join(""));
    const reader = new ReplyReader();
    let replies: Reply[] = [];
    for await (const chunk of socket as AsyncIterable<Buffer>) {
      replies = replies.concat(reader.push(chunk));
      const [first] = replies;
      if (login.length > 0 && first?.failed) throw refusal(first);
      if (replies.length >= login.length + commands.length) return replies.slice(login.length);
    }
    const said = replies.find(({ failed }) => failed)?.text;
    throw new Error(`the server closed the connection${said ? `: ${said}` : tls ? "" : "; does it expect TLS?"}`);
  } finally {
    signal.removeEventListener("abort", hangUp);
    hangUp();
  }
}

function encode(words: readonly string[]): string {
  return `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join("")}`;
}

/** A server may quote the arguments of a command that it refuses, so none of its words are passed on. */
function refusal({ text }: Reply): Error {
  const reasons = [
    [/^WRONGPASS|invalid password/, "the username or password is wrong"],
    [/without any password|no password is set/, "it has no password"],
    [/max number of clients/, "it has too many clients"],
    [/^DENIED/, "it is in protected mode"],
    [/wrong number of arguments/, "it is too old to know usernames"],
  ] as const;
  const reason = reasons.find(([pattern]) => pattern.test(text))?.[1] ?? "it does not accept AUTH";
  return new Error(`Redis refused the login: ${reason}`);
}
