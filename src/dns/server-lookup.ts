import { Failure, messageOf } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import { type AddressRecord, gather, searchOrder } from "./questions.js";
import { type Found, unresolved } from "./resolver.js";
import { ask, type NameServer } from "./server-exchange.js";

const LEAST_TRIES = 3;
/** How long a question has to itself before it is also put to the next server, or to the only one again. */
const NEXT_TRY_MS = 700;
const ANSWERED = new Failure("local", "cancelled", "another try was answered");

/** Resolves through the given name servers and in no other way: neither /etc/hosts nor the host's resolver is asked. */
export class ServerLookup {
  private servers: readonly NameServer[];
  private readonly search: readonly string[];
  private readonly types: ReadonlyArray<"A" | "AAAA">;

  constructor(servers: readonly NameServer[], search: readonly string[], families: ReadonlyArray<4 | 6>) {
    this.servers = servers;
    this.search = search;
    this.types = families.map((family) => (family === 4 ? "A" : "AAAA"));
  }

  async find(givenName: string): Promise<Found> {
    let cause: unknown;
    for (const name of searchOrder(givenName, this.search)) {
      try {
        return await gather(this.types.map((type) => this.records(name, type)));
      } catch (error) {
        cause = error;
      }
    }
    throw unresolved(messageOf(cause));
  }

  private records(name: string, type: "A" | "AAAA"): Promise<AddressRecord[]> {
    const { servers } = this;
    const tries = Math.max(LEAST_TRIES, servers.length);
    return new Promise((resolve, reject) => {
      const scope = new Scope();
      let [started, failed] = [0, 0];
      let timer: NodeJS.Timeout | undefined;
      const tryNext = (): void => {
        clearTimeout(timer);
        const server = servers[started % servers.length];
        if (!server || started === tries || scope.failure) return;
        started++;
        timer = setTimeout(tryNext, NEXT_TRY_MS).unref();
        ask(server, { name, type }, scope.child()).then(
          (records) => {
            scope.abort(ANSWERED);
            this.servers = [server, ...servers.filter((other) => other !== server)];
            if (records.length > 0) resolve(records);
            else reject(new Error(`${server.at.host} knows no address for it`));
          },
          (error: unknown) => {
            if (++failed === tries) reject(new Error(`asking ${server.at.host}: ${messageOf(error)}`));
            tryNext();
          },
        );
      };
      tryNext();
    });
  }
}
