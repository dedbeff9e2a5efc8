// An echo server to capture: node server.mjs, then nc 127.0.0.1 3030.
import { createServer } from "node:net";
import { createInterface } from "node:readline";

createServer((socket) => {
  createInterface({ input: socket })
    .on("line", (line) => socket.write(line.startsWith(">") ? `<${line.slice(1)}\n` : `!${line}\n`))
    .on("error", () => socket.destroy());
}).listen(3030, "127.0.0.1");
