// The life of a UDP flow, by the simplest way in.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertUdpEchoes, freePort, openUdp, startTurnout, startUdpEcho } from "../support/index.js";

for (const host of ["127.0.0.1", "::1"]) {
  test(`udp:// forwards datagrams of every size on ${host}`, async (t) => {
    const echo = await startUdpEcho(t, { host });
    const at = { host, port: freePort() };
    await startTurnout(t, ["--listen", `udp://:${at.port}?to=${echo.address}`, "-u", "direct://", "--probe", 0]);
    await assertUdpEchoes(await openUdp(t, { host }), at, [0, 1, 1472, 9000, 65_507]);
    assert.equal(new Set(echo.senders).size, 1);
  });
}
