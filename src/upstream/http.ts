import { formatDestination } from "../net/address.js";
import { Failure } from "../net/failure.js";
import { encodeConnect, parseResponseHead } from "../protocol/http.js";
import { readMessage } from "../protocol/read.js";
import type { Protocol } from "./protocol.js";
import { type Handshake, ProxyUpstream } from "./proxy.js";

const MOST_INTERIM_RESPONSES = 8;

export const http: Protocol = {
  names: ["http"],
  label: "HTTP",
  keys: { "http username": "credential", "http password": "credential", "http allow connect payload": "plain" },
  url: { defaultPort: 80, login: ["http username", "http password"] },
  configure(fields) {
    const server = fields.address();
    const username = fields.text("http username");
    const password = fields.text("http password");
    if (username?.includes(":")) fields.fail("http username", 'Basic authentication allows no ":" in a user name');
    const anonymous = username === undefined && password === undefined;
    const token = Buffer.from(`${username ?? ""}:${password ?? ""}`).toString("base64");
    const authorization = anonymous ? "" : `Proxy-Authorization: Basic ${token}\r\n`;
    const pipelined = fields.flag("http allow connect payload");
    return {
      address: formatDestination(server),
      details: { connect_with_payload: pipelined, user_pass_auth: anonymous ? null : { username: username ?? "" } },
      credentials: authorization,
      create: (dialer) => new ProxyUpstream(server, dialer, connectHandshake(authorization, pipelined)),
    };
  },
};

function connectHandshake(authorization: string, pipelined: boolean): Handshake {
  return {
    pipelined,
    async request(stream, to, early) {
      const head = encodeConnect(to, authorization);
      await stream.write(early ? Buffer.concat([head, early]) : head);
      for (let interim = 0; ; interim++) {
        const { status } = await readMessage(stream, parseResponseHead, "upstream");
        if (status >= 200 && status < 300) return;
        if (status >= 200 || interim === MOST_INTERIM_RESPONSES) throw refusal(status);
      }
    },
  };
}

function refusal(status: number): Failure {
  const answer = `it answered ${status}`;
  if (status === 407 || status === 401) {
    return new Failure("upstream", "denied", `${answer}; check "http username" and "http password"`);
  }
  if (status === 403 || status === 451) return new Failure("destination", "denied", answer);
  if (status === 504) return new Failure("destination", "timeout", answer);
  if (status === 404 || status >= 500) return new Failure("destination", "host-unreachable", answer);
  return new Failure("upstream", "other", answer);
}
