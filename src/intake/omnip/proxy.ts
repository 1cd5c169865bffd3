// The proxy handshake at the start of a stream, as omnip's clients make it.
import { asFailure, type Failure } from "../../net/failure.js";
import { NOTHING, type Stream } from "../../net/stream.js";
import { NEED_MORE, type Parsed } from "../../protocol/parsed.js";
import { readMessage } from "../../protocol/read.js";
import { announcesName, FIXED_LENGTH, VERSION } from "../../protocol/socks4.js";
import type { Request } from "../flow.js";
import { serveHttp1 } from "../http/http1.js";
import type { Gate, Visit } from "../listener.js";
import { acceptSocks4 } from "../socks4.js";
import { serveSocks5 } from "../socks5.js";

const HANDSHAKE_MS = 10_000;
const BETWEEN_REQUESTS_MS = 120_000;
/** For so long after the reply, the bytes of a server that speaks first are held back. */
const APART_MS = 250;
const LONGEST_CONNECT_LINE = 300;
const BARE_IPV6 = /^CONNECT ([\da-f.]*:[\da-f.]*:[\da-f:.]*):(\d+) /i;

/** Takes over `stream`, and gives what asks it to take no further request. */
export function serveProxy(stream: Stream, connection: Visit, user: string | undefined): () => void {
  const visit = new StreamVisit(stream, connection, user);
  handshake(stream, visit).then(
    () => visit.left(),
    (error: unknown) => {
      stream.reset();
      visit.left(asFailure(error));
    },
  );
  return () => visit.windDown?.();
}

async function handshake(stream: Stream, visit: Visit): Promise<void> {
  const opening = await readMessage(stream, parseOpening, "client");
  stream.unread(opening);
  if (opening[0] === 5) return serveSocks5(stream, visit);
  if (opening[0] === VERSION) return visit.become(stream, await acceptSocks4(stream, undefined));
  // Plain requests come with a path alone, and go where Host says.
  return serveHttp1(stream, visit, "http");
}

/** Yields the first bytes, with omnip's departures from the standards mended. */
function parseOpening(bytes: Buffer): Parsed<Buffer> {
  const used = bytes.length;
  if (bytes[0] === VERSION) {
    if (used < FIXED_LENGTH) return NEED_MORE;
    const lacksUserId = used === FIXED_LENGTH && !announcesName(bytes);
    return { value: lacksUserId ? Buffer.concat([bytes, Buffer.alloc(1)]) : bytes, used };
  }
  const line = bytes.toString("latin1", 0, LONGEST_CONNECT_LINE);
  if ("CONNECT ".startsWith(line.slice(0, 8)) && !line.includes("\n") && used < LONGEST_CONNECT_LINE) return NEED_MORE;
  const [start, host, port] = BARE_IPV6.exec(line) ?? [];
  if (!start) return { value: bytes, used };
  return { value: Buffer.concat([Buffer.from(`CONNECT [${host}]:${port} `), bytes.subarray(start.length)]), used };
}

/** Shows a stream to the ordinary handshakes as a connection of its own, which needs no login. */
class StreamVisit implements Visit {
  readonly gate: Gate;
  readonly source: Visit["source"];
  readonly isStranger = false;
  windDown: (() => void) | undefined = undefined;
  private readonly connection: Visit;
  private readonly user: string | undefined;
  private timer: NodeJS.Timeout;
  private hasAsked = false;

  constructor(stream: Stream, connection: Visit, user: string | undefined) {
    this.gate = Object.create(connection.gate, { users: { value: undefined }, decoy: { value: undefined } }) as Gate;
    this.source = connection.source;
    this.connection = connection;
    this.user = user;
    this.timer = setTimeout(() => stream.reset(), HANDSHAKE_MS);
  }

  get isParting(): boolean {
    return this.connection.isParting;
  }

  carry(client: Stream, request: Request): void {
    const { reply, isPlain } = request;
    this.asked();
    const replyAlone = async (failure: Failure | undefined) => {
      await reply?.(failure);
      if (!failure) await untilItSpeaks(client);
    };
    this.connection.carry(client, { ...request, user: this.user, reply: isPlain ? reply : replyAlone });
  }

  become(client: Stream, request: Request): void {
    this.carry(client, request);
  }

  carryDatagrams(...[client, request, source]: Parameters<Visit["carryDatagrams"]>): void {
    this.asked();
    this.connection.carryDatagrams(client, { ...request, user: this.user }, source);
  }

  stay(): void {}

  welcome(): void {}

  answered(failure?: Failure): void {
    this.hasAsked = true;
    this.connection.answered(failure);
  }

  left(failure?: Failure): void {
    clearTimeout(this.timer);
    if (failure && !this.hasAsked) this.connection.answered(failure);
  }

  private asked(): void {
    this.hasAsked = true;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.windDown?.(), BETWEEN_REQUESTS_MS);
  }
}

/** omnip fails on payload that comes in one read with the reply, or drops it. Its own bytes show that it is past that. */
async function untilItSpeaks(client: Stream): Promise<void> {
  const limit = setTimeout(() => client.interrupt(), APART_MS);
  try {
    client.unread((await client.read()) ?? NOTHING);
  } finally {
    clearTimeout(limit);
  }
}
