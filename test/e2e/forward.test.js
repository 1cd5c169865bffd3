// "http forward": port-80 requests in absolute form.
import assert from "node:assert/strict";
import { constants } from "node:http2";
import { describe, test } from "node:test";
import {
  assertEchoes,
  eventually,
  noise,
  sha256,
  startBefore,
  startSecureProxy,
  startWebProxy,
  watchDescriptors,
} from "../support/index.js";

const ask = (line, ...headers) => [`${line} HTTP/1.1`, "Host: site.test", ...headers, "", ""].join("\r\n");
const post = (body) => Buffer.concat([Buffer.from(ask("POST /", `Content-Length: ${body.length}`)), body]);
const tell = ({ method, url }, response, body) => response.end(body.length > 0 ? sha256(body) : `${method} ${url}`);

async function start(t, script = {}, login = "") {
  const proxy = await startWebProxy(t, { serve: tell, connect: 403, ...script });
  const front = await startBefore(t, proxy, `http://${login}${proxy.address}?forward=true`);
  const lines = () => proxy.requests.map(({ method, url }) => `${method} ${url}`);
  return { ...front, proxy, lines, client: await front.connect(80) };
}

async function bodyFrom(client) {
  const head = await client.readUntil("\r\n\r\n");
  return String(await client.read(Number(/^content-length: (\d+)/im.exec(head)[1])));
}

async function assertReset(client) {
  await client.readAll();
  assert.equal(client.ending, "reset");
}

describe("forwarding", { concurrency: 4 }, () => {
  test("kept-alive and pipelined requests go in turn over one connection", async (t) => {
    const { client, proxy, turnout, connect } = await start(t);
    client.write(ask("GET /a?b", "Connection: x-private", "X-Private: 1", "Proxy-Authorization: mine", "X-Kept: à"));
    assert.equal(await bodyFrom(client), "GET http://site.test/a?b");
    const { headers } = proxy.requests[0];
    assert.deepEqual(headers, { host: "site.test", "x-kept": "\xc3\xa0", connection: "keep-alive" });

    const chunked = `${ask("PUT /", "Transfer-Encoding: chunked")}2;x=y\r\nab\r\n1\r\nc\r\n0\r\nT: 1\r\n\r\n`;
    client.write(`${ask("HEAD /")}${post(Buffer.from("hello"))}\r\n${chunked}${ask("GET /last")}`);
    assert.match(await client.readUntil("\r\n\r\n"), /^HTTP\/1.1 200 /);
    for (const body of [sha256("hello"), sha256("abc"), "GET http://site.test/last"]) {
      assert.equal(await bodyFrom(client), body);
    }
    assert.equal(new Set(proxy.requests.map(({ socket }) => socket)).size, 1);

    const released = watchDescriptors(turnout);
    const brief = await connect(80);
    brief.end(ask("GET /"));
    assert.equal(await bodyFrom(brief), "GET http://site.test/");
    assert.deepEqual([String(await brief.readAll()), brief.ending], ["", "end"]);
    await released();
  });

  test("a body of unknown length is chunked, or for HTTP/1.0 ends with the connection", async (t) => {
    const { client } = await start(t, { serve: (_, { socket }) => socket.end("HTTP/1.0 200 OK\r\n\r\nabc") });
    client.write(ask("GET /"));
    assert.match(await client.readUntil("0\r\n\r\n"), /chunked.*\r\n\r\n3\r\nabc\r\n0\r\n\r\n$/s);
    client.write("GET / HTTP/1.0\r\n\r\n");
    assert.match(String(await client.readAll()), /Connection: close\r\n\r\nabc$/);
    assert.equal(client.ending, "end");
  });

  test("a connection that the proxy closes between requests is replaced", async (t) => {
    const { client, proxy } = await start(t);
    for (let requests = 0; requests < 2; requests++) {
      client.write(ask("GET /"));
      await bodyFrom(client);
      proxy.requests[requests].socket.end();
      await eventually(() => proxy.sockets.size === 0);
    }
  });

  test("a request that the proxy may have acted on is not sent again", async (t) => {
    const { client, proxy, lines } = await start(t);
    client.write(ask("GET /first"));
    await bodyFrom(client);
    proxy.script.serve = ({ socket }) => socket.destroy();
    client.write(ask("GET /second"));
    await assertReset(client);
    assert.deepEqual(lines(), ["GET http://site.test/first", "GET http://site.test/second"]);
  });

  for (const answer of [
    "Content-Length: 9\r\n\r\nabc",
    "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n",
    "Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
  ]) {
    test(`a response that is cut or ambiguous resets the client: ${JSON.stringify(answer)}`, async (t) => {
      const { client, proxy } = await start(t, { serve: ({ socket }) => socket.write(`HTTP/1.1 200 OK\r\n${answer}`) });
      client.write(ask("GET /"));
      // Node would take a reset that comes along with data for an end.
      await eventually(() => client.pending.includes("abc") || client.ending);
      proxy.requests[0].socket.end();
      await assertReset(client);
    });
  }

  for (const size of [100, 3 << 20]) {
    test(`a body of ${size} bytes survives a challenge`, async (t) => {
      const { client, proxy } = await start(t, { password: "secret" }, "nina:secret@");
      for (const nonce of ["one", "one", "two"]) {
        proxy.script.nonce = nonce;
        client.write(post(noise(size)));
        assert.equal(await bodyFrom(client), sha256(noise(size)));
      }
      assert.equal(proxy.requests.length, 5);
    });
  }

  test("the proxy's demand for a password does not reach the client", async (t) => {
    const { client, turnout } = await start(t, { password: "secret" }, "nina:wrong@");
    client.write(ask("GET /"));
    assert.equal((await client.readAll()).length, 0);
    await turnout.waitForLog(/forwarding to site.test:80: it answered 407/);
  });

  test("a client that expects 100 gets it, and one that is refused early gets the answer", async (t) => {
    const { client, proxy } = await start(t);
    client.write(ask("POST /", "Content-Length: 2", "Expect: 100-continue"));
    assert.match(await client.readUntil("\r\n\r\n"), /^HTTP\/1.1 100 /);
    client.write("ab");
    assert.equal(await bodyFrom(client), sha256("ab"));
    proxy.script.begin = (_, response) => response.writeHead(413, { "content-length": 2 }).end("no");
    client.write(`${ask("POST /", "Content-Length: 999")}ab`);
    assert.equal(await bodyFrom(client), "no");
    assert.deepEqual([String(await client.readAll()), client.ending], ["", "end"]);
  });

  test("a client that leaves takes its request with it", async (t) => {
    const { client, proxy } = await start(t, { serve() {} });
    client.write(ask("GET /"));
    await eventually(() => proxy.requests.length === 1);
    client.reset();
    await eventually(() => proxy.sockets.size === 0);
  });

  test("an upgrade goes in absolute form where CONNECT is refused", async (t) => {
    const { client, lines } = await start(t);
    client.write(`${ask("GET /chat", "Connection: Upgrade", "Upgrade: websocket")}early`);
    assert.match(await client.readUntil("\r\n\r\n"), /^HTTP\/1.1 101 .*Upgrade: websocket/s);
    assert.equal(String(await client.read(5)), "early");
    await assertEchoes(client, noise(1 << 20));
    assert.deepEqual(lines(), ["CONNECT site.test:80", "GET http://site.test/chat"]);
  });

  test("what cannot be forwarded goes through CONNECT untouched, or is reset", async (t) => {
    const { proxy, connect, turnout, lines } = await start(t);
    const oddities = [
      "SSH-2.0-test\r\n",
      ask("POST /", "Content-Length: 1", "Transfer-Encoding: chunked"),
      ask("GET /").replace("site.test", "other.test"),
      ask("GET http://other.test/"),
      ask("TRACE /", "Max-Forwards: 0"),
    ];
    proxy.script.connect = 200;
    for (const bytes of oddities) await assertEchoes(await connect(80), bytes);
    await assertEchoes(await connect(81), ask("GET /"));
    assert.deepEqual(lines(), [...oddities.map(() => "CONNECT site.test:80"), "CONNECT site.test:81"]);

    proxy.script.connect = 403;
    const client = await connect(80);
    client.write(oddities[0]);
    await assertReset(client);
    await turnout.waitForLog("needs a tunnel, and it answered 403");
  });

  test("a request that a GOAWAY calls processed is not sent again, whatever its code", async (t) => {
    let requests = 0;
    const intercept = ({ session, id }) => [++requests, session.goaway(constants.NGHTTP2_REFUSED_STREAM, id)];
    const proxy = await startSecureProxy(t, "h2", { intercept });
    const client = await (await startBefore(t, proxy, `${proxy.url}&forward=true`)).connect(80);
    client.write(post(Buffer.from("hello")));
    await assertReset(client);
    assert.equal(requests, 1);
  });

  test("over HTTP/2 a refused request is sent again, and one that was reset is not", async (t) => {
    const seen = [];
    const intercept = (stream, headers) => {
      seen.push(headers);
      if (seen.length === 1) return [stream.close(constants.NGHTTP2_REFUSED_STREAM)];
      if (seen.length > 2) return [stream.destroy(new Error("reset"))];
      stream.respond({ ":status": 200, "set-cookie": ["a=1", "b=2"], "content-length": 5 });
      return stream.pipe(stream);
    };
    const proxy = await startSecureProxy(t, "h2", { intercept });
    const client = await (await startBefore(t, proxy, `${proxy.url}&forward=true`)).connect(80);
    client.write(`${ask("POST /a", "Content-Length: 5", "User-Agent: a", "User-Agent: b")}hello`);
    assert.match(await client.readUntil("hello"), /set-cookie: a=1\r\nset-cookie: b=2\r\n/);
    assert.deepEqual([seen[1][":authority"], seen[1][":path"], seen[1]["user-agent"]], ["site.test", "/a", "a, b"]);
    client.write(ask("GET /"));
    await assertReset(client);
    assert.equal(seen.length, 3);
  });
});
