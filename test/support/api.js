// A gateway whose JSON API is served on a port, and a client for that.
import assert from "node:assert/strict";
import { request } from "node:http";
import { tempFile } from "./files.js";
import { startInFront } from "./gateway.js";
import { freePort } from "./host.js";

export const TOKEN = "a-token-for-tests-0123456789";

/**
 * One request on a new connection, with exactly these `headers`. `to` has a `port` or a `socketPath`, and may have an
 * `agent`. Gives `status`, `headers`, `text` and, if that is JSON, `json`.
 */
export function httpRequest(to, path, { method = "GET", headers = {}, body } = {}) {
  return new Promise((resolve, reject) => {
    const sent = request({ host: "127.0.0.1", agent: false, ...to, path, method, headers }, (response) => {
      response.toArray().then((chunks) => {
        const text = Buffer.concat(chunks).toString();
        const isJson = response.headers["content-type"]?.startsWith("application/json") && text !== "";
        resolve({ status: response.statusCode, headers: response.headers, text, json: isJson && JSON.parse(text) });
      }, reject);
    });
    sent.on("error", reject).end(body);
  });
}

/** `get` and `post` give the JSON of an answer that must be 200. `ask` gives the whole answer, and posts a `body`. */
export function apiClient(to, token) {
  const ask = (route, body, more = {}) => {
    const headers = { ...(token && { authorization: `Bearer ${token}` }), "content-type": "application/json", ...more };
    const change = body !== undefined && { method: "POST", body: JSON.stringify(body) };
    return httpRequest(to, `/api/v1/${route}`, { headers, ...change });
  };
  const succeed = async (route, body) => {
    const { status, text, json } = await ask(route, body);
    assert.equal(status, 200, text);
    return json;
  };
  return { ask, get: (route) => succeed(route), post: (route, body = {}) => succeed(route, body) };
}

/** As `startInFront`. The result also has `stats` (for `httpRequest`), `api` (which sends `TOKEN`) and `tokenFile`. */
export async function startWithApi(owner, upstreams, args = [], options = {}) {
  const stats = { port: freePort() };
  const tokenFile = tempFile(owner, "token", `${TOKEN}\n`);
  const flags = ["--stats-bind", `127.0.0.1:${stats.port}`, "--token-file", tokenFile, ...args];
  const turnout = await startInFront(owner, upstreams, flags, options);
  return Object.assign(turnout, { stats, tokenFile, api: apiClient(stats, TOKEN) });
}
