import type { Destination } from "../../net/address.js";
import type { Ip } from "../../net/ip.js";
import { connectQuic } from "../../net/quic/quic.js";
import type { QuicConnection, QuicTrust } from "../../net/quic/types.js";
import type { Scope } from "../../net/scope.js";
import type { HttpClient } from "../../protocol/http-exchange.js";
import { Code } from "../../protocol/http3/errors.js";
import { TRANSPORT } from "../../protocol/http3/session.js";
import { firstToConnect } from "../host-dialer.js";
import type { Host } from "../upstream.js";
import { ConnectionPool } from "./connection-pool.js";
import { Http3Connection } from "./http3-connection.js";

/** Unanswered for so long, a connection's flows are cut. New flows have moved on long before. */
const DEATH_MS = 15_000;

export function h3Client(host: Host, server: Destination, trust: QuicTrust): HttpClient {
  async function dialAddress(ip: Ip, scope: Scope): Promise<QuicConnection> {
    const to = { host: ip, port: server.port };
    const quic = await connectQuic({ ...TRANSPORT, to, trust, mark: host.mark, patienceMs: DEATH_MS }, scope);
    scope.onAbort(() => quic.close(Code.noError));
    return quic;
  }

  async function dialName(name: string, scope: Scope): Promise<QuicConnection> {
    scope.onAbort(() => host.servers.doubt(name));
    return firstToConnect(await scope.within(host.servers.resolve(name)), dialAddress, scope);
  }

  return new ConnectionPool(async (scope) => {
    const dialled = typeof server.host === "string" ? dialName(server.host, scope) : dialAddress(server.host, scope);
    return new Http3Connection(await dialled);
  });
}
