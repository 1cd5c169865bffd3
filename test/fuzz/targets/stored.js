import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ListCache } from "../../../dist/config/list-cache.js";
import { VirtualAddresses } from "../../../dist/dns/virtual/addresses.js";
import { Prefix } from "../../../dist/net/ip.js";
import { log } from "../../../dist/observe/log.js";
import { FIELD_VALUE } from "../../../dist/protocol/http-message.js";

const POOL = ["198.18.0.0/29", "fd00::/125"].map(Prefix.parse);
const HEADING = "turnout virtual-dns 1\n";

export const journal = {
  files: "dns/virtual/journal dns/virtual/addresses",
  seeds: [`${HEADING}198.18.0.1 a.test\nfd00::2 a.test\n198.18.0.2 new.test\n10.0.0.1 b.test\n198.18.0.3 to`],
  check(bytes, folder) {
    log.setLevel("off");
    const path = join(folder, "virtual-dns");
    writeFileSync(path, bytes);
    const first = new VirtualAddresses(POOL, folder);
    const ip = first.addressOf("new.test", 4);
    first.close();
    const text = bytes.toString("latin1");
    if (!text.startsWith(HEADING) && !HEADING.startsWith(text)) return assert.deepEqual(readFileSync(path), bytes);
    const second = new VirtualAddresses(POOL, folder);
    second.close();
    assert.equal(second.nameOf(ip), "new.test");
  },
};

const BODY = "example.com\n";

export const cache = {
  files: "config/list-cache",
  seeds: [
    `turnout list 1\n${JSON.stringify({ sha256: hash("sha256", BODY), etag: '"a"', lastModified: "b" })}\n${BODY}`,
  ],
  async check(bytes, folder) {
    const lists = new ListCache(folder);
    mkdirSync(lists.folder, { recursive: true });
    writeFileSync(lists.pathOf("url"), bytes);
    const reading = lists.read("url", async ({ heading, pieces }) => {
      assert.match(`${heading.etag}${heading.lastModified}`, FIELD_VALUE);
      let body = "";
      for await (const piece of pieces()) body += piece;
      assert.equal(body, BODY);
    });
    await reading.catch((error) => assert.match(error.message, /^(it is damaged|another version wrote it)$/));
  },
};
