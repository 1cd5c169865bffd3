// What the dashboard shows, and what its controls do.
import assert from "node:assert/strict";
import { appendFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import {
  buttonIn,
  needsBrowser,
  nextRound,
  openPage,
  pageUrl,
  part,
  rowsOf,
  shows,
  startBrowser,
} from "../support/browser.js";
import {
  assertEchoes,
  echo,
  eventually,
  inTime,
  socksConnect,
  startSocksUpstream,
  startWithApi,
  tempFile,
} from "../support/index.js";

/** A gateway with the upstreams `first` and `second`. */
async function startPair(t, args = []) {
  const [first, second] = await Promise.all([0, 1].map(() => startSocksUpstream(t, { serve: echo })));
  const list = tempFile(t, "list.ini", first.section("first") + second.section("second", "score base = 50000"));
  const turnout = await startWithApi(t, [], ["--list", list, ...args]);
  const visit = async (host, bytes) => {
    const wire = await socksConnect(t, turnout, { host, port: 7 });
    await assertEchoes(wire, bytes);
    return wire;
  };
  return { first, second, list, turnout, visit };
}

const notice = (page) => page.locator(".notice");
const focused = (page) => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);

test("the dashboard", { ...needsBrowser, concurrency: 3 }, async (t) => {
  const browser = await startBrowser(t);
  const cases = [];
  const it = (name, run) => cases.push(t.test(name, run));

  it("follows an upstream's death", async (t) => {
    const { first, second, turnout, visit } = await startPair(t, ["--probe", 600]);
    await turnout.api.post("probe");
    await visit("www.before.example", Buffer.alloc(300 * 1024));
    const page = await openPage(t, browser, pageUrl(turnout));
    await shows(part(page, "Summary"), /All is well first leads Open 1 .* 300 KiB in all/);
    await shows(
      rowsOf(page, "Upstreams"),
      /^1 first .* good .*\d ms.*\n2 second .* good probed in \d+ ms; score base 50000/,
    );
    await shows(rowsOf(page, "Connections"), /^127\.0\.0\.1 www\.before\.example:7 – first 300 KiB 300 KiB \d/);
    await shows(rowsOf(page, "Busiest sites"), /^before\.example 1 600 KiB$/);
    await shows(rowsOf(page, "Busiest clients"), /^127\.0\.0\.1 1 600 KiB$/);
    await shows(part(page, "Probe delay").getByRole("listitem"), /^first [\d,.]+ ms\nsecond [\d,.]+ ms$/);

    await turnout.api.post("pin", { tag: "first" });
    first.stop();
    const wire = await visit("after.example");
    await shows(rowsOf(page, "Failovers and errors"), /failover after\.example second took over from first/);
    // An upstream that lately carried traffic is given further chances, so its state may come and go.
    await eventually(async () => {
      await turnout.api.post("probe");
      const text = (await page.locator("main").innerText()).replace(/\s+/g, " ");
      assert.match(
        text,
        /1 of 2 upstreams is out first: (?!pinned).* 1 second \S+ \S+ good .* 2 first \S+ \S+ out .* failed/,
      );
      return /1 of 2 upstreams is out/.test(await page.title());
    });
    await eventually(async () => {
      await assertEchoes(wire, Buffer.alloc(50_000));
      return /Down [\d.]+ [kM]bit\/s/.test((await part(page, "Traffic").innerText()).replace(/\s+/g, " "));
    });

    second.stop();
    await eventually(async () => {
      await visit("nowhere.example").catch(() => {});
      await turnout.api.post("probe");
      return /No upstream works/.test(await page.title());
    });
  });

  it("probes, drains, pins and reloads", async (t) => {
    const { first, second, list, turnout, visit } = await startPair(t);
    const page = await openPage(t, browser, pageUrl(turnout), { expected: /status of 422/ });
    await buttonIn(page, "Probe second").click();
    await shows(notice(page), /second answered in/);
    assert.deepEqual([first.probes.length, second.probes.length], [0, 1]);
    await buttonIn(page, "Probe all").click();
    await shows(notice(page), /2 of 2 upstreams answered/);

    await buttonIn(page, "Drain first").click();
    await shows(part(page, "Summary"), /drained: first/);
    await visit("drained.example");
    assert.equal(first.requests.length, 0);
    await buttonIn(page, "Undrain first").click();
    await shows(notice(page), /first takes new connections again/);
    await buttonIn(page, "Pin second").click();
    await shows(part(page, "Summary"), /second is pinned/);
    await buttonIn(page, "Unpin second").click();
    await shows(part(page, "Summary"), /first leads/);
    await buttonIn(part(page, "Upstreams"), "second").click();
    await shows(part(page, "Probe delay").getByRole("listitem"), /^second [\d,.]+ ms$/);

    appendFileSync(list, first.section("third", "score base = 90000"));
    await buttonIn(page, "Reload settings").click();
    await shows(rowsOf(page, "Upstreams"), /third/);
    writeFileSync(list, "[broken]\nprotocol = pigeon\n");
    await buttonIn(page, "Reload settings").click();
    await shows(notice(page), /list\.ini/);
    await shows(part(page, "Summary"), /The last reload failed/);
    await buttonIn(page, "Dismiss").click();
    await shows(notice(page), /^$/);
  });

  it("names no leader where there is none", async (t) => {
    const { turnout } = await startPair(t, ["--strategy", "spread"]);
    const page = await openPage(t, browser, pageUrl(turnout));
    await shows(part(page, "Summary"), /All is well Exits are chosen by site/);
    await turnout.api.post("pin", { tag: "first" });
    await turnout.api.post("drain", { tag: "first", drained: true });
    await shows(part(page, "Summary"), /All is well second leads; drained: first/);
  });

  it("finds, explains and closes connections", async (t) => {
    const rules = tempFile(t, "my.rules", "dst domain ads.example reject\ndst domain large.example require any\n");
    const { turnout, visit, first, list } = await startPair(t, ["--policy", rules]);
    writeFileSync(list, first.section("first", "capabilities = any"));
    await turnout.api.post("reload");
    const [large, small] = [await visit("large.example", Buffer.alloc(9000)), await visit("small.example")];
    const page = await openPage(t, browser, pageUrl(turnout), { expected: /status of 400/ });
    const rows = rowsOf(page, "Connections");
    await shows(rows, /large\.example:7 my\.rules:2 first.*\n.*small/);
    await page.getByLabel("Order of connections").selectOption("newest");
    await shows(rows, /small.*\n.*large/);
    await buttonIn(part(page, "Busiest sites"), "large.example").click();
    await shows(rows, /^.*large.*$/);

    await buttonIn(rows, "large.example:7").click();
    const explained = part(page, "Explain a host");
    await shows(explained, /large\.example:7 goes through first .*my\.rules:2/);
    for (const [host, answer] of [
      ["https://ads.example/banner?x", /ads\.example:443 is rejected/],
      ["two words", /expected a name or an address/],
    ]) {
      await page.getByLabel("Host to explain").fill(host);
      await buttonIn(page, "Explain").click();
      await shows(explained, answer);
    }

    await buttonIn(page, "Close large.example:7 from 127.0.0.1").click();
    await inTime(large.readAll(), "the end of the connection");
    await assertEchoes(small);
  });

  it("works by keyboard alone, and keeps the focus", async (t) => {
    const { turnout, visit } = await startPair(t);
    const [kept, closed] = [await visit("kept.example", "more bytes"), await visit("closed.example")];
    const page = await openPage(t, browser, pageUrl(turnout));
    const tabTo = async (name) => {
      for (let stop = 0; stop < 30 && (await focused(page)) !== name; stop++) await page.keyboard.press("Tab");
      assert.equal(await focused(page), name);
    };
    await shows(rowsOf(page, "Connections"), /closed/);
    await tabTo("Pin first");
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await shows(rowsOf(page, "Upstreams"), /second .* pinned/);
    assert.equal(await focused(page), "Unpin second");

    await tabTo("Host to explain");
    await page.keyboard.type("new.example\n");
    await shows(part(page, "Explain a host"), /goes through second/);
    await tabTo("Close kept.example:7 from 127.0.0.1");
    await page.keyboard.press("End");
    await page.keyboard.press("Space");
    await inTime(closed.readAll(), "the end of the connection");
    await shows(page.locator(".connections .gone"), /closed/);
    assert.equal(await focused(page), "Close closed.example:7 from 127.0.0.1");
    await assertEchoes(kept);
  });

  it("moves no row under the pointer, and no selected text", async (t) => {
    const { turnout, visit } = await startPair(t);
    const [leaver, target] = [await visit("leaver.example", "more bytes"), await visit("target.example")];
    const page = await openPage(t, browser, pageUrl(turnout));
    const rows = rowsOf(page, "Connections");
    const close = buttonIn(page, "Close target.example:7 from 127.0.0.1");
    await close.hover();
    const place = await close.boundingBox();
    leaver.close();
    await visit("newcomer.example", Buffer.alloc(9000));
    await assertEchoes(target, Buffer.alloc(2044));
    await shows(rows, /^.*leaver.*\n.*target.* 2\.0 KiB.*$/);
    await shows(page.locator(".connections .gone"), /leaver/);
    assert.deepEqual(await close.boundingBox(), place);
    await page.mouse.move(0, 0);
    await shows(rows, /^.*newcomer.*\n.*target.*$/);

    await rows.last().locator(".down span").selectText();
    await assertEchoes(target, Buffer.alloc(20 * 1024));
    await shows(rows.last().locator(".up"), /^22\.0 KiB$/);
    assert.equal(await page.evaluate(() => String(getSelection())), "2.0 KiB");
  });

  it("asks nothing while it is hidden", async (t) => {
    const { turnout } = await startPair(t);
    const [page, watched] = await Promise.all([0, 1].map(() => openPage(t, browser, pageUrl(turnout))));
    await shows(part(page, "Connections"), /No connection is open/);
    // A driven browser has no hidden tabs, so the page is only told so.
    const setHidden = (hidden) => {
      Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
      return performance.now();
    };
    const askedSince = (time) =>
      performance.getEntriesByType("resource").filter((each) => each.startTime > time).length;
    const hiddenAt = await page.evaluate(setHidden, true);
    for (let round = 0; round < 2; round++) await nextRound(watched);
    assert.equal(await page.evaluate(askedSince, hiddenAt), 0);
    await page.evaluate(setHidden, false);
    await eventually(async () => (await page.evaluate(askedSince, hiddenAt)) > 0);
  });

  it("says when the gateway is gone, and when it has restarted", async (t) => {
    const { turnout, visit, second } = await startPair(t);
    await visit("old.example");
    const page = await openPage(t, browser, pageUrl(turnout), { expected: /net::ERR_/ });
    await buttonIn(page, "Close old.example:7 from 127.0.0.1").hover();
    turnout.signal("SIGKILL");
    await turnout.exited;
    await shows(part(page, "Summary"), /The gateway is unreachable .* What you see is from \d\d:/);
    await startWithApi(t, [second], ["--stats-bind", `127.0.0.1:${turnout.stats.port}`]);
    await shows(notice(page), /The gateway restarted at/);
    await shows(part(page, "Summary"), /All is well/);
    await shows(part(page, "Connections"), /No connection is open/);
  });

  await Promise.all(cases);
});
