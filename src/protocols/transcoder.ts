/** Turns a stream of bytes into UTF-8. */
interface Decoder {
  write(bytes: Buffer): Buffer;
  end(): Buffer;
}

const NOTHING = Buffer.alloc(0);
const UNCHANGED: Decoder = Object.freeze({ write: (bytes: Buffer) => bytes, end: () => NOTHING });
const SNIFFED_BYTES = 4;

/** UTF-32LE comes first, as its mark starts with that of UTF-16LE. */
const MARKS = Object.freeze({
  fffe0000: "utf32le",
  "0000feff": "utf32be",
  efbbbf: "utf8",
  fffe: "utf16le",
  feff: "utf16be",
});

/** Throws if `name` is not an encoding. */
export async function checkEncoding(name: string | undefined): Promise<void> {
  const plain = plainName(name);
  if (plain !== undefined) await decoderFor(plain);
}

/** Makes UTF-8 without a byte order mark. A mark names the encoding; else the option does; else zeros show UTF-16. */
export class Transcoder {
  readonly #configured: string | undefined;
  #decoder: Decoder | undefined;
  #start: Buffer = NOTHING;

  constructor(configured: string | undefined) {
    this.#configured = plainName(configured);
  }

  async convert(bytes: Buffer, last: boolean): Promise<Buffer> {
    let input = bytes;
    if (this.#decoder === undefined) {
      const start = Buffer.concat([this.#start, bytes]);
      this.#start = start;
      const isShortLine = start.length > 1 && start.at(-1) === 0x0a && !/^f[ef]/.test(start.toString("hex", 0, 1));
      if (start.length < SNIFFED_BYTES && !last && !isShortLine) return NOTHING;
      const hex = start.toString("hex", 0, SNIFFED_BYTES);
      const [mark = "", marked] = Object.entries(MARKS).find(([bytes]) => hex.startsWith(bytes)) ?? [];
      this.#decoder = await decoderFor(marked ?? this.#configured ?? unmarked(start));
      this.#start = NOTHING;
      input = start.subarray(mark.length / 2);
    }
    const output = this.#decoder.write(input);
    return last ? Buffer.concat([output, this.#decoder.end()]) : output;
  }
}

/** Filebeat's `utf-16le-bom` is `utf16le`. Nothing where the first bytes decide. */
function plainName(name: string | undefined): string | undefined {
  const plain = (name ?? "").toLowerCase().replace(/[^a-z0-9]|bom$/g, "");
  return ["", "auto", "plain"].includes(plain) ? undefined : plain;
}

/** Latin text in UTF-16 has a zero in every other byte. */
function unmarked(start: Buffer): string {
  const sample = start.subarray(0, Math.min(start.length & ~1, 128));
  const zeros = (parity: number): number => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const lead = zeros(1) - zeros(0);
  if (Math.abs(lead) <= sample.length * 0.3) return "utf8";
  return lead > 0 ? "utf16le" : "utf16be";
}

async function decoderFor(name: string): Promise<Decoder> {
  if (name === "utf8") return UNCHANGED;
  const { default: iconv } = await import("iconv-lite");
  if (/^(base64|hex|constructor)$/.test(name) || !iconv.encodingExists(name)) {
    throw new Error("is not a supported encoding: write one such as utf-8, utf-16le, windows-1252 or gbk");
  }
  const decoder = iconv.getDecoder(name);
  // A read may end between the two halves of a surrogate pair.
  let half = "";
  return {
    write(bytes) {
      const text = half + decoder.write(bytes);
      half = /^[\ud800-\udbff]$/.test(text.slice(-1)) ? text.slice(-1) : "";
      return Buffer.from(half === "" ? text : text.slice(0, -1));
    },
    end: () => Buffer.from(half + (decoder.end() ?? "")),
  };
}
