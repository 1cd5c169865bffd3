// UDP: clients that keep a few datagrams in flight, and the SOCKS5 relay that echoes them as their destination.
import { randomBytes } from "node:crypto";
import { Ip } from "../../../dist/net/ip.js";
import { pathTo, UdpSocket } from "../../../dist/net/udp/socket.js";
import { site } from "../sites.js";
import { fail, tally } from "./socket.js";

const PORT = 5000;
const ANY = { host: Ip.parse("0.0.0.0"), port: 0 };
/** A flow that has had no answer for so long has lost what it had in flight. */
const LOST_MS = 100;

/** One port serves every association. A datagram goes back as it came, since its header then names its sender. */
export function startRelay() {
  const paths = new Map();
  const relay = UdpSocket.listen(ANY, (payload, from) => {
    if (!paths.has(from.port)) paths.set(from.port, pathTo(from));
    relay.sendOne(paths.get(from.port), payload);
  });
  return relay.port;
}

/** A socket with one flow to each of `sites`. */
class Client {
  open = true;
  heard = 0;

  constructor(sites, size, answered) {
    const message = randomBytes(size);
    this.message = message;
    this.paths = new Map(sites.map(({ host, word }) => [word, pathTo({ host: Ip.parse(host), port: PORT })]));
    this.socket = UdpSocket.listen(ANY, (payload, { host, port }) => {
      const path = this.paths.get(host.w3);
      if (!path || port !== PORT || !payload.equals(message)) return fail("an answer was not the datagram sent");
      this.heard++;
      answered(this, path);
    });
  }

  send(path) {
    this.socket.sendOne(path, this.message);
  }

  close() {
    this.open = false;
    this.socket.close();
  }
}

function job(clients, repeat) {
  const timer = setInterval(() => (tally.fault === undefined ? repeat() : clearInterval(timer)), LOST_MS);
  return {
    clients,
    stop() {
      clearInterval(timer);
      for (const client of clients) client.close();
    },
  };
}

export function datagrams({ flows, inFlight, size }) {
  const answered = (client, path) => {
    tally.done++;
    client.send(path);
  };
  const clients = Array.from({ length: flows }, (_, index) => new Client([site(index)], size, answered));
  return job(clients, () => {
    for (const client of clients) {
      if (client.heard === 0) for (let i = 0; i < inFlight; i++) client.send(...client.paths.values());
      client.heard = 0;
    }
  });
}

/** Opens `flows`, two to a socket and a few at a time, and leaves each idle after one answer. */
export function idleDatagrams({ flows, atOnce }) {
  const clients = [];
  const waiting = new Map();
  const next = () => {
    if (2 * clients.length >= flows) return;
    const sites = [0, 1].map((side) => site((2 * clients.length + side) % 256));
    const client = new Client(sites, 100, answered);
    clients.push(client);
    for (const path of client.paths.values()) {
      waiting.set(path, client);
      client.send(path);
    }
  };
  const answered = (client, path) => {
    if (!waiting.delete(path)) return;
    tally.done++;
    if (![...client.paths.values()].some((other) => waiting.has(other))) next();
  };
  for (let i = 0; i < atOnce; i++) next();
  return job(clients, () => {
    for (const [path, client] of waiting) client.send(path);
  });
}
