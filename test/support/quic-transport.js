// Both ends of Turnout's own QUIC transport in this process, and a box between them that tests can meddle with.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Ip } from "../../dist/net/ip.js";
import { addon } from "../../dist/net/quic/addon.js";
import { connectQuic, listenQuic, whyNoQuic } from "../../dist/net/quic/quic.js";
import { Scope } from "../../dist/net/scope.js";
import { makeCertificate } from "./certificate.js";
import { defer, withOwner } from "./owner.js";
import { eventually } from "./wait.js";

export const needsQuic = whyNoQuic() ? { skip: whyNoQuic() } : {};
export const NAME = "quic.test";
export const CODES = { close: 7, reset: 9 };
export const endpoint = (host, port = 0) => ({ host: Ip.parse(host), port });
export const allReleased = () => eventually(() => addon.objectCount() === 0, "every handle to be released");

export const makeIdentity = (name = NAME) =>
  withOwner(async (owner) => {
    const { cert, key } = await makeCertificate(owner, name);
    return { cert: readFileSync(cert, "utf8"), key: readFileSync(key, "utf8") };
  });
export const identity = await makeIdentity();

/** `serve` gets each stream, which is closed after it, or reset if it throws. With `strangers`, no limits are raised. */
export function listen(owner, serve, { strangers, raised, ...options } = {}) {
  const accepted = [];
  const defaults = { at: endpoint("127.0.0.1"), alpn: ["test"], codes: CODES, identity };
  const listener = listenQuic({ ...defaults, ...options }, (connection) => {
    accepted.push(connection);
    if (!strangers) connection.raiseLimits(raised);
    connection.accept((stream) =>
      serve(stream, connection).then(
        () => stream.close(),
        () => stream.reset(),
      ),
    );
  });
  defer(owner, () => listener.close());
  return Object.assign(listener, { accepted });
}

export async function connect(owner, { local }, { trust, scope = new Scope(), ...options } = {}) {
  const settings = { name: NAME, ca: identity.cert, pins: [], identity: undefined, ...trust };
  const connection = await connectQuic({ to: local, alpn: ["test"], codes: CODES, trust: settings, ...options }, scope);
  defer(owner, () => connection.close());
  return connection;
}

export async function echo(stream) {
  for (let bytes = await stream.read(); bytes; bytes = await stream.read()) await stream.write(bytes);
}

export async function readAll(stream) {
  const parts = [];
  for (let bytes = await stream.read(); bytes; bytes = await stream.read()) parts.push(bytes);
  return Buffer.concat(parts);
}

/** Sends `bytes` and the end on a new stream, and returns the whole answer. */
export async function exchange(connection, bytes) {
  const stream = connection.open();
  try {
    const sending = stream.write(Buffer.from(bytes)).then(() => stream.end());
    return (await Promise.all([readAll(stream), sending]))[0];
  } finally {
    stream.close();
  }
}

export async function udpSocket(owner, onMessage = () => {}) {
  const socket = createSocket({ type: "udp4", recvBufferSize: 8 << 20 }, onMessage).bind(0, "127.0.0.1");
  defer(owner, () => socket.close());
  await once(socket, "listening");
  return socket;
}

/** A NAT for one client. `passes(packet, fromClient)` may be replaced, and `rebind` moves to another outside port. */
export async function startNat(owner, server, delayMs = 0) {
  let client, outside;
  let open = true;
  const pass = (packet, fromClient) => {
    const send = () =>
      open && (fromClient ? outside : inside).send(packet, fromClient ? server.local.port : client, "127.0.0.1");
    if (!nat.passes(packet, fromClient)) return;
    if (delayMs > 0) setTimeout(send, delayMs);
    else send();
  };
  const inside = await udpSocket(owner, (packet, from) => {
    client = from.port;
    pass(packet, true);
  });
  const nat = {
    local: endpoint("127.0.0.1", inside.address().port),
    passes: () => true,
    toClient: (packet) => inside.send(packet, client, "127.0.0.1"),
    async rebind() {
      const socket = await udpSocket(owner, (packet) => socket === outside && pass(packet, false));
      outside = socket;
      defer(owner, () => {
        open = false;
      });
    },
  };
  await nat.rebind();
  return nat;
}
