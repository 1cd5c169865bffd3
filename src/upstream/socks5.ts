import { type Destination, formatDestination } from "../net/address.js";
import { Failure } from "../net/failure.js";
import { readMessage } from "../protocol/read.js";
import * as socks from "../protocol/socks5.js";
import type { Fields, Protocol } from "./protocol.js";
import { type Handshake, ProxyUpstream } from "./proxy.js";

const LONGEST_CREDENTIAL = 255;
const ANONYMOUS_GREETING = socks.encodeGreeting([socks.Method.none]);
const PASSWORD_GREETING = socks.encodeGreeting([socks.Method.none, socks.Method.password]);

export const socks5: Protocol = {
  names: ["socks5", "socksv5", "socks5h"],
  label: "SOCKSv5",
  keys: { "socks username": "credential", "socks password": "credential", "socks fake handshaking": "plain" },
  url: { defaultPort: 1080, login: ["socks username", "socks password"] },
  configure(fields) {
    const server = fields.address();
    const credentials = readCredentials(fields);
    const pipelined = fields.flag("socks fake handshaking") && !credentials;
    return {
      address: formatDestination(server),
      details: { fake_handshaking: pipelined, user_pass_auth: credentials ? { username: credentials.username } : null },
      credentials: JSON.stringify(credentials ?? null),
      create: (dialer) => new ProxyUpstream(server, dialer, pipelined ? allAtOnce : stepByStep(credentials)),
    };
  },
};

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
  return { username, password };
}

/** The default, because many servers drop whatever arrives before they have answered. */
function stepByStep(credentials: socks.Credentials | undefined): Handshake {
  return {
    pipelined: false,
    async greet(stream) {
      await stream.write(credentials ? PASSWORD_GREETING : ANONYMOUS_GREETING);
      const method = await readMessage(stream, socks.parseChoice, "upstream");
      if (method === socks.Method.none) return;
      if (method !== socks.Method.password || !credentials) throw unacceptable();
      await stream.write(socks.encodeCredentials(credentials));
      if (!(await readMessage(stream, socks.parseVerdict, "upstream"))) {
        throw new Failure("upstream", "denied", 'it rejected "socks username" and "socks password"');
      }
    },
    async request(stream, to) {
      await stream.write(connectRequest(to));
      checkReply(await readMessage(stream, socks.parseReply, "upstream"));
    },
  };
}

const allAtOnce: Handshake = {
  pipelined: true,
  async request(stream, to, early) {
    await stream.write(Buffer.concat([ANONYMOUS_GREETING, connectRequest(to), ...(early ? [early] : [])]));
    if ((await readMessage(stream, socks.parseChoice, "upstream")) !== socks.Method.none) throw unacceptable();
    checkReply(await readMessage(stream, socks.parseReply, "upstream"));
  },
};

function connectRequest(to: Destination): Buffer {
  return socks.encodeRequest(socks.Command.connect, to);
}

function unacceptable(): Failure {
  return new Failure("upstream", "denied", 'it wants a login; set "socks username" and "socks password"');
}

function checkReply(code: number): void {
  if (code === socks.Reply.succeeded) return;
  const { reason, text } = socks.explainReply(code);
  throw new Failure("destination", reason, `it answered "${text}"`);
}
