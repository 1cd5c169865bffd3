// A web server that publishes lists, and a gateway that subscribes to them.
import { readdirSync, readFileSync, utimesSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { startWithApi } from "./api.js";
import { tempDir, tempFile } from "./files.js";
import { watchMetrics } from "./metrics.js";
import { listen } from "./servers.js";

/** `site.answer(response, request)` may be changed at any time. `site.requests` has all that came. */
export async function startListSite(owner, answer, { certificate, ...where } = {}) {
  const site = { answer, requests: [] };
  const serve = (request, response) => {
    site.requests.push(request);
    site.answer(response, request);
  };
  const web = certificate
    ? https.createServer({ cert: readFileSync(certificate.cert), key: readFileSync(certificate.key) }, serve)
    : http.createServer(serve);
  Object.assign(site, await listen(owner, (socket) => web.emit("connection", socket), where));
  return Object.assign(site, { url: `http://${site.address}/list` });
}

export const sending = (body, headers) => (response) => response.writeHead(200, headers).end(body);

/** As `startWithApi`, with `rules`. The result also has `policy`, `state`, `metrics` and `rejects(name)`. */
export async function subscribe(owner, rules, { upstreams = [], state = tempDir(owner), args = [], ...options } = {}) {
  const policy = tempFile(owner, "rules", `${rules}\n`);
  const flags = [
    "--policy",
    policy,
    "--state-dir",
    state,
    ...(upstreams.length > 0 ? [] : ["--allow-direct"]),
    ...args,
  ];
  const turnout = await startWithApi(owner, upstreams, flags, options);
  const rejects = async (name) => (await turnout.api.get(`explain?destination=${name}`)).verdict === "reject";
  return Object.assign(turnout, { policy, state, rejects, metrics: watchMetrics(`127.0.0.1:${turnout.stats.port}`) });
}

export const cachedIn = (state) => readdirSync(join(state, "lists")).map((name) => join(state, "lists", name));

export function backdate(path, hours) {
  const time = new Date(Date.now() - hours * 3_600_000);
  utimesSync(path, time, time);
}
