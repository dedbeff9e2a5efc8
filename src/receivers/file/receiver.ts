import type { Receiver, ReceiverContext } from "../../component/receiver.js";
import type { Lease } from "../../component/shared-resources.js";
import type { Fields } from "../../component/value.js";
import { acquireCommons, type Commons } from "./commons.js";
import { type Codec, loadCodec } from "./encodings.js";
import { Globs } from "./globs.js";
import { inheritFromFilebeat } from "./inheritance.js";
import { Ledger } from "./ledger.js";
import type { FileSettings } from "./settings.js";
import { Tailer } from "./tailer.js";

/** The receiver behind every file input. */
export class FileReceiver implements Receiver {
  readonly #settings: FileSettings;
  readonly #context: ReceiverContext;
  #codec: Codec | undefined;
  #lease: Lease<Commons> | undefined;
  #ledger: Ledger | undefined;
  #tailer: Tailer | undefined;
  #finishing = false;

  constructor(settings: FileSettings, context: ReceiverContext) {
    this.#settings = settings;
    this.#context = context;
  }

  async start(): Promise<void> {
    this.#codec = await loadCodec(this.#settings.encoding);
    this.#lease = await acquireCommons(this.#context);
    this.#ledger = new Ledger(this.#lease.resource.ledgers, this.#context.inputId, this.#settings.paths);
  }

  async run(): Promise<void> {
    const { paths, syntax, takeOver, tail } = this.#settings;
    const context = this.#context;
    const ledger = this.#ledger as Ledger;
    const commons = this.#lease?.resource as Commons;
    const globs = new Globs(paths, syntax);
    const unusable = ledger.load(takeOver?.fromIds ?? [], (path) => globs.matches(path));
    if (unusable > 0) context.logger.warn(`${unusable} saved positions are not usable, so their files are read again`);
    const settings = { ...this.#settings, tail: tail && !ledger.mayHaveRun };
    const inherited = ledger.isNew ? await inheritFromFilebeat(settings, context, commons) : undefined;
    this.#tailer = new Tailer({ settings, context, ledger, globs, commons, codec: this.#codec, inherited });
    if (this.#finishing) this.#tailer.finish();
    await this.#tailer.run();
  }

  finish(): void {
    this.#finishing = true;
    this.#tailer?.finish();
  }

  async pause(): Promise<void> {
    await this.#tailer?.pause();
  }

  async close(): Promise<void> {
    await this.#tailer?.ended;
    this.#ledger?.release();
    await this.#lease?.release();
  }

  status(): Fields {
    return this.#tailer?.status() ?? {};
  }
}
