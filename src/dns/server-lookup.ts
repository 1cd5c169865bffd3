import { Failure, messageOf } from "../net/failure.js";
import { Scope } from "../net/scope.js";
import { ask, type Question, type Told } from "./address-question.js";
import type { AnswerCache } from "./answer-cache.js";
import { type AddressRecord, gather, searchFor } from "./questions.js";
import type { Found } from "./resolver.js";
import type { NameServer } from "./server-exchange.js";

export { plainServer } from "./server-exchange.js";

const LEAST_TRIES = 3;
/** How long a question has to itself before it is also put to the next server, or to the only one again. */
const NEXT_TRY_MS = 700;
const ANSWERED = new Failure("local", "cancelled", "another try was answered");

/** Resolves through the given name servers and in no other way: neither /etc/hosts nor the host's resolver is asked. */
export class ServerLookup {
  private servers: readonly NameServer[];
  private readonly search: readonly string[];
  private readonly types: ReadonlyArray<Question["type"]>;
  private readonly cache: AnswerCache | undefined;

  constructor(
    servers: readonly NameServer[],
    search: readonly string[],
    families: ReadonlyArray<4 | 6>,
    cache?: AnswerCache,
  ) {
    this.servers = servers;
    this.search = search;
    this.types = families.map((family) => (family === 4 ? "A" : "AAAA"));
    this.cache = cache;
  }

  find(givenName: string): Promise<Found> {
    return searchFor(givenName, this.search, (name) => gather(this.types.map((type) => this.records({ name, type }))));
  }

  private async records(question: Question): Promise<AddressRecord[]> {
    const { addresses, ttl, by } = this.cache?.find(question) ?? (await this.askInTurn(question));
    if (addresses.length === 0) throw new Error(`${by} knows no address for it`);
    return addresses.map((address) => ({ address, ttl }));
  }

  private askInTurn(question: Question): Promise<Told> {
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
        ask(server, question, scope.child()).then(
          (told) => {
            scope.abort(ANSWERED);
            this.servers = [server, ...servers.filter((other) => other !== server)];
            this.cache?.keep(question, told);
            resolve(told);
          },
          (error: unknown) => {
            if (++failed === tries) reject(new Error(`asking ${server.label}: ${messageOf(error)}`));
            tryNext();
          },
        );
      };
      tryNext();
    });
  }
}
