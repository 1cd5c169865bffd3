import { type Destination, formatDestination } from "../net/address.js";
import { Failure } from "../net/failure.js";
import { onDemand } from "../net/on-demand.js";
import type { Scope } from "../net/scope.js";
import type { Datagrams } from "../net/udp/datagrams.js";
import { ask, readMessage } from "../protocol/read.js";
import * as socks from "../protocol/socks5.js";
import type { Fields, Protocol } from "./protocol.js";
import { type Handshake, ProxyUpstream } from "./proxy.js";
import { INFO, Introduction, LONGEST_INFO, unacceptable } from "./socks5-handshake.js";
import type { Associations } from "./socks5-udp.js";
import type { Dialer, Target } from "./upstream.js";

const loadUdp = onDemand<typeof import("./socks5-udp.js")>(import.meta.url, "./socks5-udp.js");

const LONGEST_CREDENTIAL = 255;

export const socks5: Protocol = {
  names: ["socks5", "socksv5", "socks5h"],
  label: "SOCKSv5",
  preparation: "login",
  keys: {
    "socks username": "credential",
    "socks password": "credential",
    "socks fake handshaking": "plain",
    greeting: "plain",
  },
  url: { defaultPort: 1080, login: ["socks username", "socks password"] },
  configure(fields) {
    const server = fields.address();
    const credentials = readCredentials(fields);
    const pipelined = fields.flag("socks fake handshaking") && !credentials;
    const introduction = new Introduction(credentials, fields.choice("greeting", ["plain", "padded"]) === "padded");
    return {
      address: formatDestination(server),
      details: { fake_handshaking: pipelined, user_pass_auth: credentials ? { username: credentials.username } : null },
      credentials: JSON.stringify(credentials ?? null),
      carriesUdp: true,
      dialsUdp: true,
      create: (dialer) => new Socks5Upstream(server, dialer, introduction, pipelined),
    };
  },
};

class Socks5Upstream extends ProxyUpstream {
  private readonly load: () => Associations;
  private associations: Associations | undefined = undefined;

  constructor(server: Destination, dialer: Dialer, introduction: Introduction, pipelined: boolean) {
    super(server, dialer, pipelined ? allAtOnce(introduction) : stepByStep(introduction));
    this.load = () => new (loadUdp().Associations)(server, dialer, introduction);
  }

  async associate(to: Target, scope: Scope): Promise<Datagrams> {
    this.associations ??= this.load();
    return this.associations.associate(to, scope);
  }
}

function readCredentials(fields: Fields): socks.Credentials | undefined {
  const username = fields.text("socks username") ?? "";
  const password = fields.text("socks password") ?? "";
  if (username === "" && password === "") return undefined;
  for (const [key, value] of Object.entries({ "socks username": username, "socks password": password })) {
    if (value === "") fields.fail(key, `"${key}" is missing; set both user name and password, or neither`);
    if (Buffer.byteLength(value) > LONGEST_CREDENTIAL) {
      fields.fail(key, `"${key}" is too long; SOCKS5 allows ${LONGEST_CREDENTIAL} bytes`);
    }
  }
  const room = LONGEST_CREDENTIAL - LONGEST_INFO;
  if (username.endsWith(INFO) && Buffer.byteLength(username) - INFO.length > room) {
    fields.fail("socks username", `"socks username" is too long; before "${INFO}" there is room for ${room} bytes`);
  }
  return { username, password };
}

/** The default, because many servers drop whatever arrives before they have answered. */
export function stepByStep(introduction: Introduction): Handshake {
  return {
    pipelined: false,
    greet: (stream) => introduction.begin(stream),
    async request(stream, to) {
      const login = introduction.finish(stream, "tcp", to.client);
      if (login) await login;
      checkReply(await ask(stream, connectRequest(to), socks.parseReply));
    },
  };
}

function allAtOnce({ greeting }: Introduction): Handshake {
  return {
    pipelined: true,
    async request(stream, to, early) {
      const everything = Buffer.concat([greeting, connectRequest(to), ...(early ? [early] : [])]);
      if ((await ask(stream, everything, socks.parseChoice)) !== socks.Method.none) throw unacceptable();
      checkReply(await readMessage(stream, socks.parseReply, "upstream"));
    },
  };
}

function connectRequest(to: Destination): Buffer {
  return socks.encodeRequest(socks.Command.connect, to);
}

function checkReply(code: number): void {
  if (code === socks.Reply.succeeded) return;
  const { reason, text } = socks.explainReply(code);
  throw new Failure("destination", reason, `it answered "${text}"`);
}
