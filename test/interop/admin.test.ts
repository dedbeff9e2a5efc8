import { execFileSync, spawnSync } from "node:child_process";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { ask, startWatched } from "../admin/support.js";
import { startCommand } from "../support/command.js";
import { scriptedExporter } from "../support/components.js";
import { asText, numberedLines, tempDirectory, writeFile } from "../support/files.js";
import { onePipeline } from "../support/host.js";
import { until } from "../support/wait.js";
import { debianPackages } from "./peers/debian.mjs";

const FILE_NAME = '<img src=x onerror=alert(1)> "\\.log';
const ANSWER = "<script>alert(2)</script><b>busy</b>";

let browser: Browser;

beforeAll(async () => {
  await debianPackages(["chromium", "prometheus", "tmux"]);
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  const quiet = ["background-networking", "component-update", "sync", "quic", "gpu"].map((what) => `--disable-${what}`);
  browser = await chromium.launch({ executablePath, args: [...quiet, "--no-first-run"] });
}, 900_000);
afterAll(() => browser?.close());

/** The built command, with a file that is stuck behind a destination that is down. */
async function stuckCollector() {
  const destination = createServer((request, response) => {
    request.resume().on("end", () => response.writeHead(503, { "content-type": "text/plain" }).end(ANSWER));
  });
  await new Promise<void>((resolve) => destination.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void destination.close());
  const cwd = tempDirectory();
  writeFile(cwd, FILE_NAME, asText(numberedLines(100_000)));
  const endpoint = `http://127.0.0.1:${(destination.address() as AddressInfo).port}`;
  const config = onePipeline({ "filestream/web": { paths: ["*.log"] } }, { otlphttp: { endpoint } });
  writeFile(cwd, "bulkhead.yml", JSON.stringify({ ...config, http: { enabled: true, port: 0 } }));
  const collector = startCommand([], { cwd });
  await until(() => collector.stderr.includes("will retry"));
  return { collector, cwd, url: /listening on (http:[^"]+)/.exec(collector.stderr)?.[1] ?? "" };
}

async function openPage(url: string, width: number) {
  const page = await browser.newPage({ viewport: { width, height: 900 } });
  onTestFinished(() => page.close());
  const [complaints, requests]: [string[], string[]] = [[], []];
  page.on("dialog", (dialog) => complaints.push(dialog.message()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => complaints.push(message.text()));
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(url);
  const overflow = () => page.evaluate("document.documentElement.scrollWidth - innerWidth");
  return { page, complaints, requests, overflow };
}

test("promtool finds nothing to say about /metrics", async () => {
  const { body } = await ask(`${(await stuckCollector()).url}/metrics`);
  const check = (input: string) => spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" });
  expect(body).toContain("onerror");
  expect(check(body)).toMatchObject({ status: 0, stdout: "", stderr: "" });
  expect(check(body.replace('\\"', '"')).status).not.toBe(0);
});

test("the bundled page shows HTML as text, fits a phone, and says when the collector is gone", async () => {
  const { url, collector } = await stuckCollector();
  const { page, complaints, requests, overflow } = await openPage(url, 375);
  await page.locator("#files", { hasText: FILE_NAME }).waitFor();
  await page.locator("#errors", { hasText: ANSWER }).waitFor();
  expect(await page.locator("#page img, #page script, .message b").count()).toBe(0);
  expect(await page.locator(".node b").allTextContents()).toEqual(["filestream/web", "logs", "otlphttp"]);
  expect(await page.getByRole("status").textContent()).toBe("Degraded");
  expect(await overflow()).toBe(0);
  const ground = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
  const light = await ground();
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await ground()).not.toBe(light);
  expect(complaints).toEqual([]);
  expect(new Set(requests)).toEqual(new Set([`${url}/`, `${url}/status`]));
  await collector.stop("SIGKILL");
  await page.getByText("The collector is unreachable").waitFor();
});

test("the library's page copes with 100 receivers, and shows rates and an upgrade", async () => {
  const receivers = Object.fromEntries(
    Array.from({ length: 100 }, (_, index) => [`embedded/r${index}`, { "queue.mem.flush.timeout": 0 }]),
  );
  const upgrade_details = { target_version: "2.0.0", state: "UPG_DOWNLOADING", metadata: { download_percent: 16.4 } };
  const { url, host } = await startWatched(onePipeline(receivers, { scripted: {} }), {
    components: [scriptedExporter().definition],
    extraStatus: () => ({
      upgrade_details,
      opamp: { state: "disconnected", endpoint: "https://fleet.example", error: ANSWER, config: { revision: 7 } },
    }),
  });
  const { page, complaints, overflow } = await openPage(url, 1280);
  await page.getByText("Upgrade to 2.0.0: downloading 16%").waitFor();
  for (const text of ["The OpAMP server is out of reach", ANSWER, "Runs remote config revision 7"])
    await page.getByText(text).waitFor();
  expect(await page.locator("tbody").count()).toBe(100);
  await until(async () => {
    await host.publish("embedded/r99", "one");
    return /^[1-9]/.test((await page.locator(".node", { hasText: "94 more" }).locator(".rate").textContent()) ?? "");
  });
  await page.getByRole("searchbox").pressSequentially("r42", { delay: 400 });
  expect(await page.locator("tbody b").allTextContents()).toEqual(["embedded/r42"]);
  expect([await overflow(), complaints]).toEqual([0, []]);
});

test("top follows the size of a real terminal, and gives it back on q", async () => {
  const { url, cwd } = await stuckCollector();
  const tmux = (...args: string[]) =>
    spawnSync("tmux", ["-u", "-S", join(cwd, "tmux"), ...args], { encoding: "utf8" }).stdout;
  const top = [process.execPath, join(inject("dist"), "cli/main.js"), "top", "--url", url];
  tmux("new-session", "-d", "-x", "150", "-y", "20", "sh", "-c", '"$@"; echo "status $?"; read line', "sh", ...top);
  onTestFinished(() => void tmux("kill-server"));
  const screen = () => tmux("capture-pane", "-p");
  await until(() => screen().includes("q quits"));
  expect(screen()).toMatch(/FILTERED.*\nfilestream\/web +running +otlphttp .* 100% /);
  expect(screen()).toContain("otlphttp retrying");
  tmux("resize-window", "-x", "44", "-y", "12");
  await until(() => /^RECEIVER .*QUEUED$/m.test(screen()));
  tmux("send-keys", "q");
  await until(() => screen().includes("status 0"));
  expect(screen()).not.toContain("RECEIVER");
});
