// One message to one name server: by UDP, and again by TCP if the answer did not fit.
import type { Egress } from "../net/egress.js";
import { Failure } from "../net/failure.js";
import type { Scope } from "../net/scope.js";
import { TcpSocket } from "../net/tcp-socket.js";
import { answersQuestion, type DnsQuery, Flag, frame, hasFlag, parseFrame } from "../protocol/dns.js";
import { ask } from "../protocol/read.js";
import type { ListedServer } from "./host-files.js";
import { QuestionPorts } from "./question-ports.js";

const LONGEST_WAIT_MS = 3000;
const OVER = new Failure("local", "cancelled", "the question is settled");
export const SILENT = new Failure("upstream", "timeout", "it did not answer");

export interface NameServer {
  /** What messages call it. */
  readonly label: string;
  /** Gives the answer's bytes within a bounded time, or rejects. It may abort `scope`. */
  exchange(query: DnsQuery, scope: Scope): Promise<Buffer>;
}

/** `egress` is asked for each question, and throws where there is no way to the server. */
export function plainServer(at: ListedServer, egress: () => Egress): NameServer {
  const tie = (): Egress => (at.device ? { ...egress(), device: at.device } : egress());
  const ports = new QuestionPorts(at);
  return {
    label: String(at.host),
    async exchange(query, scope) {
      const limit = setTimeout(() => scope.abort(SILENT), LONGEST_WAIT_MS).unref();
      try {
        const answer = await ports.ask(query.bytes, (bytes) => fits(bytes, query), tie(), scope);
        return hasFlag(answer, Flag.truncated) ? await byTcp(at, tie(), query, scope) : answer;
      } finally {
        clearTimeout(limit);
        scope.abort(OVER);
      }
    },
  };
}

async function byTcp(at: ListedServer, egress: Egress, query: DnsQuery, scope: Scope): Promise<Buffer> {
  const stream = await TcpSocket.connect(at, egress, scope);
  const answer = await ask(stream, frame(query.bytes), parseFrame);
  if (!fits(answer, query)) throw new Error("its answer was not to the question");
  return answer;
}

function fits(answer: Buffer, query: DnsQuery): boolean {
  return answersQuestion(answer, query) && answer.readUInt16BE(0) === query.bytes.readUInt16BE(0);
}
