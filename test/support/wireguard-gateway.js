// Turnout with a wg:// listener, set up from the files of `turnout wg-pair`, and peers for it.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./files.js";
import { ip } from "./lab.js";
import { runTurnout } from "./turnout.js";
import { startWireGuardGo } from "./wireguard.js";

/** Runs `turnout wg-pair` in a new folder. `pair` runs it again there. */
export async function pairedFiles(owner, endpoint) {
  const folder = tempDir(owner);
  async function pair(...args) {
    const result = await runTurnout(["wg-pair", ...args], { cwd: folder });
    assert.equal(result.status, 0, result.stderr);
    return result;
  }
  await pair("--endpoint", endpoint);
  const path = (name) => join(folder, name);
  const read = (name) => readFileSync(path(name), "utf8");
  return { folder, pair, path, read, write: (name, text) => writeFileSync(path(name), text) };
}

export const valuesIn = (text, key) => new RegExp(`^${key} = (.*)`, "m").exec(text)[1].split(", ");

/** Does on the host `on` what wg-quick would with the file, except that the name server is only noted. */
export async function startPhone(owner, on, path) {
  const text = readFileSync(path, "utf8");
  const [ip4, ip6] = valuesIn(text, "Address").map((address) => address.split("/")[0]);
  const program = await startWireGuardGo(owner, on, await on.must(["wg-quick", "strip", path]), { ip4, ip6 });
  await ip(on, [
    "link set wg0 mtu 1420",
    ...["0.0.0.0/1", "128.0.0.0/1", "::/1", "8000::/1"].map((half) => `route add ${half} dev wg0`),
  ]);
  return Object.assign(program, { on, ip4, ip6, dns: valuesIn(text, "DNS")[0] });
}
