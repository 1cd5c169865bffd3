// Makes docs/dashboard.png from a real gateway with mock upstreams and clients, in a sandbox. It takes two minutes,
// and needs Debian's chromium, fonts-inter and pngquant.
// With a folder as its argument, it puts the whole page there instead: wide and narrow, light and dark.
import "../test/support/sandbox.js";
import { setTimeout as sleep } from "node:timers/promises";
import { openPage, pageUrl, startBrowser } from "../test/support/browser.js";
import * as lab from "../test/support/index.js";

const SECONDS = 90;
const DELAYS = { frankfurt: 24, amsterdam: 38, london: 55, virginia: 104, tokyo: 168 };
// Each site's bytes a second, and for how many seconds a visit lasts.
const SITES = {
  "cdn.video.example": [420_000, 25],
  "dl.packages.example": [900_000, 4],
  "meet.calls.example": [130_000, 45],
  "git.work.example": [60_000, 8],
  "stream.music.example": [30_000, 40],
  "www.news.example": [80_000, 3],
  "imap.mail.example": [2000, 60],
  "tiles.maps.example": [50_000, 5],
};
const CLIENTS = [12, 17, 23, 31, 40, 52, 64, 77].map((last) => `192.168.1.${last}`);
const RULES = "dst domain work.example require europe\ndst domain video.example require europe\n";

const TLS_ANSWER = Buffer.from([22, 3, 3, 0, 4, 2, 0, 0, 0]);

const about = (value) => value * (0.85 + 0.3 * Math.random());

async function serveSite(wire, { host }) {
  const [speed, seconds] = SITES[host];
  wire.release().resume();
  await sleep(about(30));
  wire.socket.write(TLS_ANSWER);
  for (let left = about(4 * seconds); left > 0 && wire.socket.writable; left--) {
    wire.socket.write(Buffer.alloc(about(speed / 4)));
    await sleep(250);
  }
  wire.socket.end();
}

async function startExit(owner, [tag, ms], index) {
  const probe = {
    get delay() {
      return about(ms);
    },
  };
  const each = ({ host }) => ({ delay: about(ms), refuse: index === 0 && host.includes("news") ? 2 : undefined });
  const start = index % 2 ? lab.startHttpUpstream : lab.startSocksUpstream;
  const where = { host: `198.51.100.${10 * (index + 1)}`, port: index % 2 ? 3128 : 1080 };
  const upstream = await start(owner, { ...where, probe, each, serve: serveSite });
  return { ...upstream, entry: upstream.section(tag, index < 3 ? "capabilities = europe" : "") };
}

async function visit(owner, turnout, host) {
  const localAddress = CLIENTS[Math.floor(CLIENTS.length * Math.random() ** 1.5)];
  const wire = await lab.local.connect(owner, { host: turnout.host, port: turnout.port, localAddress });
  await lab.socksHandshake(wire, { host, port: 443 }, await lab.tlsHello(host));
  const upload = (chunk) => wire.socket.write(chunk.subarray(0, chunk.length / (host.includes("calls") ? 1.5 : 60)));
  wire.release().on("data", upload).resume();
  wire.socket.on("end", () => wire.socket.end());
}

await lab.withOwner(async (owner) => {
  await lab.ip(lab.local, ["address add 192.168.1.1/24 dev lo", "address add 198.51.100.1/24 dev lo"]);
  const exits = await Promise.all(Object.entries(DELAYS).map((entry, index) => startExit(owner, entry, index)));
  const list = lab.tempFile(owner, "upstreams.ini", exits.map(({ entry }) => entry).join(""));
  const args = ["--list", list, "--policy", lab.tempFile(owner, "policy.rules", RULES), "--probe", 3];
  const turnout = await lab.startWithApi(
    owner,
    [],
    [...args, "--stats-bind", "192.168.1.1:2081", "--test-dns", "192.0.2.53:53"],
  );
  const browser = await startBrowser(owner);
  const page = await openPage(owner, browser, pageUrl(turnout).replace(/127[\d.:]+/, "192.168.1.1:2081"));
  await page.setViewportSize({ width: 1360, height: 1307 });
  const hosts = Object.keys(SITES);
  for (let turn = 0; turn < 2 * SECONDS; turn++) {
    visit(owner, turnout, hosts[Math.floor(hosts.length * Math.random())]).catch(() => {});
    if (turn === 1.5 * SECONDS) exits[1].stop();
    await sleep(500);
  }

  const [folder] = process.argv.slice(2);
  if (!folder) {
    const picture = lab.projectPath("docs/dashboard.png");
    await page.screenshot({ path: picture });
    return lab.local.must(["pngquant", "--force", "--nofs", "--output", picture, picture]);
  }
  await page.getByLabel("Host to explain").fill("www.news.example");
  await page.keyboard.press("Enter");
  for (const [width, colorScheme] of [1360, 900, 360].flatMap((each) => [
    [each, "light"],
    [each, "dark"],
  ])) {
    await page.setViewportSize({ width, height: 900 });
    await page.emulateMedia({ colorScheme });
    await sleep(500);
    await page.screenshot({ path: `${folder}/${width}-${colorScheme}.png`, fullPage: true });
  }
});
