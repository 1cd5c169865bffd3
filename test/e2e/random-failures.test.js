// Real flows through upstreams that fail at random, in every way at once. The seed fixes what each upstream does with
// each flow; the assertions hold however the attempts then interleave.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import {
  eventually,
  noise,
  socksConnect,
  startHttpUpstream,
  startInFront,
  startSocksUpstream,
  tlsHello,
  watchDescriptors,
} from "../support/index.js";

const NEVER = new Promise(() => {});
const BEHAVIOURS = {
  works: {},
  "is slow to accept": { delay: 180 },
  "is slow to answer": { pause: 180 },
  refuses: { refuse: true },
  hangs: { delay: NEVER },
  "goes silent": { plays: () => {} },
  "hangs up": { plays: (wire) => wire.end() },
  resets: { plays: (wire) => wire.reset() },
};
const works = (name) => name === "works" || name.startsWith("is slow");

/** Sends back all that comes, and leaves it in `wire.pending` too. */
function mirror({ pending, ending, socket }) {
  socket.write(pending);
  if (ending) socket.end();
  else socket.pipe(socket);
}

const flows = fc.record({
  kind: fc.constantFrom("hello", "hello with early data", "plain"),
  behaviours: fc.array(fc.constantFrom(...Object.keys(BEHAVIOURS)), { minLength: 3, maxLength: 3 }),
  size: fc.integer({ min: 1, max: 200_000 }),
  startAfter: fc.nat(1500),
  abandons: fc.integer({ min: 0, max: 9 }).map((roll) => roll === 3),
});

for (const [seed, args] of [
  [1, []],
  [2, ["--n-parallel", 2, "--strategy", "spread"]],
]) {
  test(`payload is never duplicated, lost or reordered, and no socket leaks (seed ${seed})`, async (t) => {
    const plans = fc.sample(flows, { seed, numRuns: 150 });
    const received = plans.map(() => []);
    const scriptFor = (index, refusal) => ({
      each({ host, wire }) {
        const id = Number(/\d+/.exec(host));
        const { pause, plays, refuse, delay } = BEHAVIOURS[plans[id].behaviours[index]];
        received[id].push(wire);
        return { delay, refuse: refuse && refusal, serve: plays ?? (() => sleep(pause ?? 0).then(() => mirror(wire))) };
      },
    });
    const upstreams = await Promise.all([
      startSocksUpstream(t, scriptFor(0, 4)),
      startHttpUpstream(t, scriptFor(1, 502)),
      startSocksUpstream(t, scriptFor(2, 1)),
    ]);
    const turnout = await startInFront(t, upstreams, ["--max-wait", 5, "--half-close-timeout", 5, ...args], {
      hedges: true,
    });
    const released = watchDescriptors(turnout);

    async function run({ kind, behaviours, size, startAfter, abandons }, id) {
      const shape = kind === "hello" ? {} : { padding: 1, paddingType: 42 };
      const opening = kind === "plain" ? Buffer.from("\0plain") : await tlsHello(`flow${id}.test`, shape);
      const payload = Buffer.concat([opening, noise(size)]);
      await sleep(startAfter);
      const wire = await socksConnect(t, turnout, { host: `flow${id}.test`, port: 443 });
      await wire.write(opening);
      // A real client waits for the answer to its hello, and only such a hello can be replayed.
      const answerDue = kind === "hello" && behaviours.some(works);
      const first = answerDue && !abandons ? await wire.read(opening.length) : Buffer.alloc(0);
      if (abandons) wire.reset();
      else wire.end(payload.subarray(opening.length));
      const back = Buffer.concat([first, await wire.readAll()]);

      assert.ok(back.equals(payload.subarray(0, back.length)), `flow ${id} got other bytes back`);
      const mustArrive = answerDue || behaviours.every((name) => works(name) || name === "refuses" || name === "hangs");
      if (mustArrive && behaviours.some(works) && !abandons) assert.equal(back.length, payload.length, `flow ${id}`);
      return { payload, replayable: kind === "hello" ? opening.length : 0 };
    }

    const results = await Promise.all(plans.map(run));
    await released();
    await eventually(() =>
      upstreams.every(({ requests }) => requests.every(({ wire }) => wire.ending || wire.socket.destroyed)),
    );
    for (const [id, { payload, replayable }] of results.entries()) {
      const copies = received[id].map((wire) => wire.pending);
      assert.ok(
        copies.every((copy) => copy.equals(payload.subarray(0, copy.length))),
        `flow ${id} was garbled`,
      );
      assert.ok(copies.filter((copy) => copy.length > replayable).length <= 1, `flow ${id} was sent twice`);
    }
    const replayed = received.filter((copies) => copies.filter((wire) => wire.pending.length > 0).length > 1);
    assert.ok(replayed.length > 0, "no hello was replayed, so the test showed little");
  });
}
