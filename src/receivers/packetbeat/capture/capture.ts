import type { Fields } from "../../../component/value.js";
import type { Engine } from "../engine.js";

/** Where packets come from. */
export interface Capture {
  start(): Promise<void>;
  /** Feeds the engine until the packets end or the receiver stops. */
  run(engine: Engine): Promise<void>;
  status(): Fields;
  close(): Promise<void>;
}
