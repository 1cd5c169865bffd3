// What each sanitizer builds with, and which tests it runs.
import { readdirSync } from "node:fs";
import { join } from "node:path";

/** The end-to-end files that would show a sanitizer nothing, and why. */
const LEFT_OUT = {
  "bench.test.js": "checks the benchmark's report, and mostly runs other programs",
  "dashboard.test.js": "drives the page in a browser",
  "dashboard-limits.test.js": "drives the page in a browser",
  "deb.test.js": "packs and unpacks the Debian package",
  "deb-removal.test.js": "runs the package's shell scripts",
  "install.test.js": "installs with npm, which compiles addons of its own",
  "manual.test.js": "reads the manual page and the shells' completions",
};

const endToEnd = readdirSync(join(import.meta.dirname, "../e2e")).filter((name) => name.endsWith(".test.js"));
const paths = (names) => names.map((name) => `test/e2e/${name}`);

export const PASSES = {
  address: {
    flags: ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"],
    runtime: "libasan.so",
    files: [...paths(endToEnd.filter((name) => !LEFT_OUT[name])), "test/sanitize/leaks.test.js"],
  },
  thread: {
    flags: ["-fsanitize=thread"],
    runtime: "libtsan.so",
    files: paths(["threads.test.js", "relay.test.js"]),
  },
};
