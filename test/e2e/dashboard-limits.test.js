// The dashboard with hostile text, without trust, on a small screen and under load.
import assert from "node:assert/strict";
import { createServer, request } from "node:http";
import { test } from "node:test";
import { buttonIn, needsBrowser, openPage, pageUrl, part, rowsOf, shows, startBrowser } from "../support/browser.js";
import {
  assertEchoes,
  echo,
  httpRequest,
  listen,
  socksConnect,
  startSocksUpstream,
  startWithApi,
  TOKEN,
  tempFile,
} from "../support/index.js";

const MARKUP = `<img src=x onerror=alert(1)></noscript><i>&amp;`;

async function startTagged(t, tags, args = []) {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const sections = tags.map((tag, rank) =>
    upstream.section(`u${rank}`, `tag = "${tag}"`, `score base = ${rank * 1e3}`),
  );
  return startWithApi(t, [], ["--list", tempFile(t, "list.ini", sections.join("")), ...args]);
}

function serveHttp(t, answer) {
  const server = createServer(answer);
  return listen(t, (socket) => server.emit("connection", Object.assign(socket, { allowHalfOpen: false })));
}

test("the dashboard", { ...needsBrowser, concurrency: 2 }, async (t) => {
  const browser = await startBrowser(t);
  const cases = [];
  const it = (name, run) => cases.push(t.test(name, run));

  it("shows hostile tags and names as text, and fits 360 pixels", async (t) => {
    const rules = tempFile(t, "<s>\u202eselur", "dst port 7 direct\ndst port 7 and network udp reject\n");
    const turnout = await startTagged(t, [MARKUP, "W".repeat(255), "safe\u202egpj.exe"], ["--policy", rules]);
    const long = `${"w".repeat(60)}.`.repeat(3).concat("example");
    await assertEchoes(await socksConnect(t, turnout, { host: long, port: 9 }));
    await turnout.api.post("pin", { tag: MARKUP });
    await turnout.api.post("drain", { tag: "W".repeat(255), drained: true });
    const page = await openPage(t, browser, pageUrl(turnout), { viewport: { width: 360, height: 740 } });
    await page.getByLabel("Host to explain").fill(`${long}:7`);
    await buttonIn(page, "Explain").click();
    await shows(part(page, "Explain a host"), /<s>\\u202eselur:1/);
    for (const name of ["Summary", "Probe delay", "Upstreams", "Connections", "Failovers and errors"]) {
      await shows(part(page, name), /<img src=x onerror=alert\(1\)><\/noscript><i>&amp;/);
    }
    await shows(rowsOf(page, "Upstreams"), /safe\\u202egpj\.exe/);
    assert.equal(await page.locator("main :is(img, i, s)").count(), 0);
    assert.doesNotMatch(await page.content(), /\u202e/);

    // A panel would cut off what is too wide for it, so the page's width alone proves little.
    const tooWide = () =>
      [document.documentElement, ...document.querySelectorAll(".panel, .rows")]
        .filter((each) => each.scrollWidth > each.clientWidth)
        .map((each) => each.className);
    for (const width of [360, 800, 1200]) {
      await page.setViewportSize({ width, height: 740 });
      await page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
      assert.deepEqual(await page.evaluate(tooWide), [], `at ${width} pixels`);
    }

    const plain = await openPage(t, browser, pageUrl(turnout, ""), { javaScriptEnabled: false, expected: /script/i });
    await shows(plain.locator("tbody tr"), /^<img src=x onerror=alert\(1\)><\/noscript><i>&amp; - - 1 1/);
  });

  it("keeps private what needs the token, and keeps the token as asked", async (t) => {
    const turnout = await startTagged(t, ["only"]);
    await assertEchoes(await socksConnect(t, turnout, { host: "secret.example", port: 7 }));
    const page = await openPage(t, browser, pageUrl(turnout, ""), { expected: /status of 401/ });
    const kept = () => page.evaluate(() => [sessionStorage, localStorage].map((each) => Object.values(each).join()));
    const enter = async (token) => {
      await page.getByLabel("Token", { exact: true }).fill(token);
      await buttonIn(page, "Unlock").click();
    };
    await shows(part(page, "Locked"), /sudo turnout token/);
    await shows(rowsOf(page, "Upstreams"), /only/);
    assert.ok(await buttonIn(page, "Drain only").isDisabled());
    assert.doesNotMatch(await page.content(), /secret/);
    await enter("ключ");
    await shows(page.getByRole("alert"), /not a token/);
    await enter("wrong");
    await shows(page.getByRole("alert"), /did not accept/);

    await page.goto(pageUrl(turnout));
    await shows(rowsOf(page, "Connections"), /secret/);
    assert.equal(page.url(), pageUrl(turnout, ""));
    assert.deepEqual(await kept(), [TOKEN, ""]);
    await buttonIn(page, "Lock").click();
    await shows(part(page, "Locked"), /sudo turnout token/);
    assert.deepEqual(await kept(), ["", ""]);
    assert.doesNotMatch(await page.content(), /secret/);

    await page.getByLabel("Remember in this browser").check();
    await enter(` ${TOKEN} `);
    await shows(rowsOf(page, "Connections"), /secret/);
    const later = await page.context().newPage();
    await later.goto(pageUrl(turnout, "from-a-stale-link"));
    await shows(rowsOf(later, "Connections"), /secret/);
  });

  it("works under a reverse proxy's path, and asks nobody else", async (t) => {
    const turnout = await startTagged(t, ["only"]);
    const proxy = await serveHttp(t, (incoming, outgoing) => {
      const [, path] = /^\/gateway(\/.*)/.exec(incoming.url) ?? [];
      if (!path) return outgoing.writeHead(404).end();
      const { method, headers } = incoming;
      const onward = request({ host: "127.0.0.1", ...turnout.stats, path, method, headers }, (answer) => {
        answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
      });
      incoming.pipe(onward.on("error", () => outgoing.destroy()));
    });
    const base = `http://${proxy.address}/gateway/`;
    const page = await openPage(t, browser, `${base}#token=${TOKEN}`);
    await buttonIn(page, "Pin only").click();
    await shows(part(page, "Summary"), /only is pinned/);
    const asked = await page.evaluate(() => performance.getEntriesByType("resource").map(({ name }) => name));
    assert.deepEqual(
      asked.filter((url) => !url.startsWith(base) || url.includes(TOKEN)),
      [],
    );
    assert.equal(page.url(), base);

    const { headers } = await httpRequest(turnout.stats, "/");
    assert.match(headers["content-security-policy"], /default-src 'none'.*script-src 'self';/);
    assert.doesNotMatch(headers["content-security-policy"], /unsafe/);
    for (const name of ["nothing.js", "..%2fassets.js"]) {
      assert.equal((await httpRequest(turnout.stats, `/dashboard/${name}`)).status, 404);
    }
  });

  it("cannot be used by a page of another origin", async (t) => {
    const turnout = await startTagged(t, ["only"]);
    const other = await serveHttp(t, (_, response) => response.setHeader("content-type", "text/html").end("<body>"));
    const dashboard = await openPage(t, browser, pageUrl(turnout), { expected: /CORS|Failed to load|frame-ancestors/ });
    await shows(part(dashboard, "Connections"), /0 open/);
    const page = await dashboard.context().newPage();
    await page.goto(`http://${other.address}/`);
    const home = pageUrl(turnout, "");
    const tryAll = async ([url, token]) => {
      const post = { method: "POST", body: JSON.stringify({ tag: "only", drained: true }), credentials: "include" };
      const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
      const tries = [fetch(url, { ...post, mode: "no-cors" }), fetch(url, { ...post, headers })];
      return (await Promise.allSettled(tries)).map(({ status }) => status);
    };
    assert.deepEqual(await page.evaluate(tryAll, [`${home}api/v1/drain`, TOKEN]), ["rejected", "rejected"]);
    await page.setContent(`<iframe src="${home}"></iframe><form method="post" action="${home}api/v1/reload"><button>`);
    assert.equal(await page.frameLocator("iframe").locator("script[src*=dashboard]").count(), 0);
    const [answer] = await Promise.all([page.waitForResponse(/reload/), page.getByRole("button").click()]);
    assert.equal(answer.status(), 403);
    const { upstreams, reload } = await turnout.api.get("overview");
    assert.deepEqual([upstreams[0].state, reload], ["good", null]);
  });

  it("stays small with 200 upstreams and thousands of connections", async (t) => {
    const turnout = await startTagged(
      t,
      Array.from({ length: 200 }, (_, rank) => `exit-${rank}`),
    );
    for (let batch = 0; batch < 40; batch++) {
      const hosts = Array.from({ length: 50 }, (_, index) => `host-${50 * batch + index}.site-${index}.example`);
      await Promise.all(hosts.map((host) => socksConnect(t, turnout, { host, port: 7 }, { first: "hello" })));
    }
    const page = await openPage(t, browser, pageUrl(turnout));
    await shows(page.locator(".connections .head"), /2,000 open, the first 100 shown/);
    assert.equal(await page.locator(".upstreams tbody tr").count(), 10);
    assert.ok((await page.locator("*").count()) < 4000);
    await page.getByLabel("Search connections").fill("host-1234.");
    await shows(page.locator(".connections tbody tr"), /^.* host-1234\.site-34\.example:7 .*$/);
    await page.getByLabel("Filter upstreams").fill("EXIT-199");
    await shows(page.locator(".upstreams tbody tr"), /^200 exit-199 .*$/);
    await page.getByLabel("Filter upstreams").fill("");
    await buttonIn(page, "Show all 200").click();
    assert.equal(await page.locator(".upstreams tbody tr").count(), 200);
  });

  await Promise.all(cases);
});
