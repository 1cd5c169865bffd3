// One message to one name server: by UDP, and again by TCP if the answer did not fit.
import { type Egress, openUdp } from "../net/egress.js";
import { Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import { TcpSocket } from "../net/tcp-socket.js";
import { answersQuestion, type DnsQuery, Flag, frame, hasFlag, parseFrame } from "../protocol/dns.js";
import { readMessage } from "../protocol/read.js";
import type { ListedServer } from "./host-files.js";

const LONGEST_WAIT_MS = 3000;
const OVER = new Failure("local", "cancelled", "the question is settled");
export const SILENT = new Failure("upstream", "timeout", "it did not answer");

export interface NameServer {
  /** What messages call it. */
  readonly label: string;
  /** Gives the answer's bytes within a bounded time, or rejects. It may abort `scope`. */
  exchange(query: DnsQuery, scope: Scope): Promise<Buffer>;
}

/** `egress` is asked for each socket, and throws where there is no way to the server. */
export function plainServer(at: ListedServer, egress: () => Egress): NameServer {
  const tie = (): Egress => (at.device ? { ...egress(), device: at.device } : egress());
  return {
    label: String(at.host),
    async exchange(query, scope) {
      const limit = setTimeout(() => scope.abort(SILENT), LONGEST_WAIT_MS).unref();
      try {
        const answer = await byUdp(at, tie(), query, scope);
        return hasFlag(answer, Flag.truncated) ? await byTcp(at, tie(), query, scope) : answer;
      } finally {
        clearTimeout(limit);
        scope.abort(OVER);
      }
    },
  };
}

function byUdp(at: ListedServer, egress: Egress, query: DnsQuery, scope: Scope): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const socket = openUdp(at.host.family, egress).unref();
    socket.on("error", reject).on("message", (bytes) => fits(bytes, query) && resolve(bytes));
    socket.once("connect", () => socket.send(query.bytes, (error) => error && reject(error)));
    socket.connect(at.port, String(at.host));
    scope.onAbort((failure) => {
      socket.close();
      reject(failure);
    });
  });
}

async function byTcp(at: ListedServer, egress: Egress, query: DnsQuery, scope: Scope): Promise<Buffer> {
  const stream = await TcpSocket.connect(at, egress, scope);
  await stream.write(frame(query.bytes));
  const answer = await readMessage(stream, parseFrame, "upstream");
  if (!fits(answer, query)) throw new Error("its answer was not to the question");
  return answer;
}

function fits(answer: Buffer, query: DnsQuery): boolean {
  return answersQuestion(answer, query) && answer.readUInt16BE(0) === query.bytes.readUInt16BE(0);
}
