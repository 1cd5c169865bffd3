// Each workload starts its clients and returns:
//   serve(handle, address, port)   the origin for a connection that came through
//   clients                        the sockets to reset if the job fails
//   stop()                         winds down: every client closes, once it has its answer
//   mark(), figures()              optionally: start the count, and give figures of its own
import { randomBytes } from "node:crypto";
import { tlsHello } from "../../support/hello.js";
import { site } from "../sites.js";
import { AskedOrigin, AskerClient, BulkClient, BulkOrigin, bulkClientFor, UncountedClient } from "./bulk.js";
import { datagrams, idleDatagrams } from "./datagrams.js";
import { Caller, Echo } from "./echo.js";

const SITES = Array.from({ length: 256 }, (_, index) => site(index));
const HELLOS = await Promise.all(SITES.map(({ name }) => tlsHello(name)));
const MESSAGE_BYTES = 200;
const PLAIN_PORT = 80;
const BULK_PORT = 81;
const TLS_PORT = 443;
const LONGEST_MICROSECONDS = 1_000_000;

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const echo = (handle, address, port) => new Echo(handle, address, port);
const call = (index, answered) =>
  new Caller(SITES[index % SITES.length].word, PLAIN_PORT, randomBytes(MESSAGE_BYTES), answered);

/** Without a `way`, as `bulkClientFor` takes it, clients rely on the redirect. */
function bulk({ connections, upload, way, asked }) {
  const [Client, Server] = asked ? [AskerClient, AskedOrigin] : [BulkClient, BulkOrigin];
  const clients = times(connections, (index) =>
    way ? bulkClientFor(way, upload) : new Client(SITES[index].word, PLAIN_PORT, upload),
  );
  const origins = [];
  return {
    clients,
    origins,
    serve: (handle) => origins[origins.push(new Server(handle, !upload && !asked)) - 1],
    stop() {
      for (const client of clients) client.close(true);
    },
  };
}

function roundTrips({ connections }) {
  const histogram = new Uint32Array(LONGEST_MICROSECONDS + 1);
  let stopped = false;
  const answered = (caller) => {
    if (stopped) return caller.close();
    const now = performance.now();
    if (caller.askedAt > 0) histogram[Math.min(Math.round((now - caller.askedAt) * 1000), LONGEST_MICROSECONDS)]++;
    caller.askedAt = now;
    caller.ask();
  };
  return {
    clients: times(connections, (index) => call(index, answered)),
    serve: echo,
    stop: () => (stopped = true),
    mark: () => histogram.fill(0),
    figures: () => ({ p99Ms: percentile(histogram, 0.99) / 1000 }),
  };
}

/** Only the round trips count as done. */
function roundTripsBesideBulk({ connections }) {
  const trips = roundTrips({ connections });
  const download = new UncountedClient(SITES.at(-1).word, BULK_PORT, false);
  let since = { bytes: 0, ms: 0 };
  return {
    clients: [...trips.clients, download],
    serve: (handle, address, port) => (port === BULK_PORT ? new BulkOrigin(handle, true) : echo(handle, address, port)),
    stop() {
      trips.stop();
      download.close(true);
    },
    mark() {
      trips.mark();
      since = { bytes: download.received, ms: performance.now() };
    },
    figures: () => ({
      ...trips.figures(),
      bulkRate: (1000 * (download.received - since.bytes)) / (performance.now() - since.ms),
    }),
  };
}

function percentile(histogram, share) {
  let left = share * histogram.reduce((sum, count) => sum + count, 0);
  return histogram.findIndex((count) => {
    left -= count;
    return left <= 0;
  });
}

/** Each client connects, has one message answered, closes, and starts again with the next site. */
function newConnections({ connections, tls, most = Number.POSITIVE_INFINITY }) {
  const clients = [];
  let stopped = false;
  let opened = 0;
  let longestMs = 0;
  for (let slot = 0; slot < connections; slot++) {
    const messages = tls ? HELLOS.map((hello) => Buffer.from(hello)) : [randomBytes(MESSAGE_BYTES)];
    const next = (previous) => {
      const now = performance.now();
      if (previous) longestMs = Math.max(longestMs, now - previous.askedAt);
      previous?.close();
      if (stopped || opened === most) return;
      const index = opened++ % SITES.length;
      clients[slot] = new Caller(
        SITES[index].word,
        tls ? TLS_PORT : PLAIN_PORT,
        messages[index % messages.length],
        next,
      );
      clients[slot].askedAt = now;
    };
    next();
  }
  return {
    clients,
    serve: echo,
    stop: () => (stopped = true),
    mark: () => (longestMs = 0),
    figures: () => ({ longestMs }),
  };
}

/** Opens `connections`, a few at a time, and leaves each idle after one answer. Each must answer again at the end. */
function idle({ connections, atOnce }) {
  const clients = [];
  let stopped = false;
  const next = (caller) => {
    if (stopped) caller.close();
    else if (clients.length < connections) clients.push(call(clients.length, next));
  };
  times(Math.min(atOnce, connections), () => next());
  return {
    clients,
    serve: echo,
    stop() {
      stopped = true;
      for (const client of clients) client.ask();
    },
  };
}

export const WORKLOADS = { bulk, roundTrips, roundTripsBesideBulk, newConnections, idle, datagrams, idleDatagrams };
