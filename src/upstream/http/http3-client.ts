import type { Destination } from "../../net/address.js";
import type { QuicTrust } from "../../net/quic/types.js";
import type { HttpClient } from "../../protocol/http-exchange.js";
import { Code } from "../../protocol/http3/errors.js";
import { TRANSPORT } from "../../protocol/http3/session.js";
import { dialQuic } from "../pooled-quic.js";
import type { Host } from "../upstream.js";
import { ConnectionPool } from "./connection-pool.js";
import { Http3Connection } from "./http3-connection.js";

export function h3Client(host: Host, server: Destination, trust: QuicTrust): HttpClient {
  const transport = { ...TRANSPORT, trust, closeCode: Code.noError };
  return new ConnectionPool(async (scope) => new Http3Connection(await dialQuic(host, server, transport, scope)));
}
