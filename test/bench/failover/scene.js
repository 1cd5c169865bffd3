// One contender in a lab of its own, between a client that visits sites and some distant upstreams.
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createLab, freePort, inTime, sha256, tlsHello, withOwner } from "../../support/index.js";
import { onCore, redirectTo, startProxy } from "../gateway.js";
import { startRemote } from "../remote.js";
import { site } from "../sites.js";

const VISITS_PER_SECOND = 20;
/** A client gives up after this long. Any failure counts as taking that long, so that failing is never fast. */
const PATIENCE_MS = 10_000;

export class Scene {
  #client;
  #seconds;
  #hellos = new Map();

  /** `upstreams` are remotes of upstream.js. */
  constructor(client, upstreams, seconds) {
    this.#client = client;
    this.#seconds = seconds;
    this.upstreams = upstreams;
  }

  /** The number of visits in `duration`, which is in seconds at the default length of a round. */
  visitsIn(duration) {
    return Math.ceil(duration * this.#seconds * VISITS_PER_SECOND);
  }

  /** Gives the `site`, the `ms` from the connect to the answer, and the index of the upstream as `exit`, if any. */
  async visit(index) {
    const { name, host } = site(index);
    if (!this.#hellos.has(name)) this.#hellos.set(name, await tlsHello(name));
    const hello = this.#hellos.get(name);
    return withOwner(async (owner) => {
      const startedAt = performance.now();
      const ask = async () => {
        const wire = await this.#client.connect(owner, { host, port: 443 });
        wire.write(hello);
        return JSON.parse(await wire.readUntil("\n"));
      };
      const answer = await inTime(ask(), name, PATIENCE_MS).catch(() => undefined);
      const ms = performance.now() - startedAt;
      const right = answer?.digest === sha256(hello) && [name, host].includes(answer.host);
      return right ? { site: index, ms, exit: answer.exit } : { site: index, ms: PATIENCE_MS, exit: undefined };
    });
  }

  /** Visits the sites that `next(count)` names, until it names none. No visit waits for another. */
  async browse(next) {
    const startedAt = performance.now();
    const visits = [];
    for (let index = next(0); index !== undefined; index = next(visits.length)) {
      visits.push(this.visit(index));
      await sleep(Math.max(0, startedAt + (1000 * visits.length) / VISITS_PER_SECOND - performance.now()));
    }
    return Promise.all(visits);
  }

  /** `count` visits, to the first `sites` sites in turn. */
  tour(count, sites) {
    return this.browse((done) => (done < count ? done % sites : undefined));
  }
}

export async function setScene(owner, contender, row, options) {
  const lab = await createLab(owner);
  const script = join(import.meta.dirname, "upstream.js");
  const upstreams = await Promise.all(
    row.roundTripsMs.map(async (roundTripMs, tag) => {
      const address = { host: lab.origin.ip4, port: freePort() };
      const upstream = await startRemote(owner, lab.origin, script, onCore(options.cores.load));
      await upstream.call("listen", { ...address, tag, roundTripMs, jitter: row.jitter ?? 0 });
      return Object.assign(upstream, address, { tag });
    }),
  );
  const proxy = await startProxy(owner, lab.gateway, contender, { row, options, upstreams, failover: true });
  await redirectTo(lab.gateway, proxy);
  // For the first round of probes.
  await sleep(1000 * options.seconds);
  return new Scene(lab.client, upstreams, options.seconds);
}
