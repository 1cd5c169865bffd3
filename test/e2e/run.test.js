// "turnout run", as a user without privileges unless a test says otherwise.
import assert from "node:assert/strict";
import { existsSync, lstatSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import {
  asked,
  asNobody,
  createLab,
  echo,
  eventually,
  HEDGES_HELD_BACK,
  local,
  needs,
  needsDns,
  needsSandbox,
  openToAll,
  runTurnout,
  startDnsmasq,
  startSocksUpstream,
  startUdpEcho,
  tempDir,
  UNPRIVILEGED,
} from "../support/index.js";

const options = { ...needsSandbox, ...needs("python3"), ...needs("gcc"), ...needs("curl") };
const QUIET = ["--probe", "0", "--max-wait", "20", "--test-dns", "127.0.0.1:53", ...HEDGES_HELD_BACK];
const DIRECT = ["--proxy", "none"];
const through = (upstream) => ["--socks5", upstream.address];

const words = async (flags, command) => [...(await asNobody()), "run", ...QUIET, ...flags, "--", ...command];
const run = async (flags, command, more) => local.run(await words(flags, command), more);
const start = async (t, flags, command) => local.start(t, await words(flags, command));
const shell = (script) => ["bash", "--norc", "-c", script];

test("the command has the user's IDs, no capability, and its own streams and arguments", options, async () => {
  const script =
    'id -u; id -g; grep -E "^Cap(Prm|Eff|Bnd)|^Sig(Ign|Blk)" /proc/self/status | cut -f2 | sort -u; cat; printf "%s|" "$@" "$KEPT" "$TURNOUT_WARM" >&2';
  const env = { KEPT: "kept", TURNOUT_WARM: "1" };
  const command = ["sh", "-c", script, "sh", "--help", "", "a b", "--"];
  const asRoot = await runTurnout(["--unshare", ...QUIET, ...DIRECT, "--", ...command], { input: "typed\n", env });
  for (const [id, program] of [
    [65534, await run(DIRECT, command, { input: "typed\n", env })],
    [0, asRoot],
  ]) {
    assert.deepEqual([program.status, program.stderr], [0, "--help||a b|--|kept||"]);
    assert.equal(program.stdout, `${id}\n${id}\n0000000000000000\ntyped\n`);
  }
});

test("an argument that is not text arrives as it was, and a full pipe makes the command wait", options, async () => {
  const inner = await words(DIRECT, shell('printf %s "$0" | od -An -tx1 >&2; head -c 1000000 /dev/zero'));
  const program = await local.run([...shell("\"$@\" $'\\xff' | { sleep 1; wc -c; }"), "bash", ...inner]);
  assert.deepEqual([program.stdout, program.stderr], ["1000000\n", " ff\n"]);
});

test("the exit status passes through, death by a signal too", options, async () => {
  const cases = [
    [shell("exit 7"), 7],
    [shell("kill -TERM $$"), "SIGTERM"],
    [shell("kill -PIPE $$"), "SIGPIPE"],
    [["no-such-program"], 127],
    [["/etc"], 126],
  ];
  const programs = await Promise.all(
    cases.map(([command]) => run(DIRECT, command, { env: { PATH: "/usr/bin:/bin" } })),
  );
  assert.deepEqual(
    programs.map(({ status }) => status),
    cases.map(([, status]) => status),
  );
  assert.match(programs[3].stderr, /^error: cannot run "no-such-program": no such file/);
});

const COUNT_SIGNALS = `import signal
wanted = {signal.SIGHUP, signal.SIGINT, signal.SIGUSR1, signal.SIGTERM}
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
print("ready", flush=True)
while (number := signal.sigwait(wanted)) != signal.SIGTERM: print("got", number.name, flush=True)`;

test("signals go to the command", options, async (t) => {
  const program = await start(t, DIRECT, ["python3", "-c", COUNT_SIGNALS]);
  await program.waitForLog("ready");
  for (const name of ["SIGHUP", "SIGINT", "SIGUSR1"]) {
    program.signal(name);
    await program.waitForLog(`got ${name}`);
  }
  program.signal("SIGTERM");
  assert.deepEqual([await program.exited, program.stderr], [0, ""]);
});

test("the command keeps the terminal, whose Ctrl-C it gets once", options, async () => {
  // Turnout is held until the command has had the terminal's signal, so that a second could not merge with that.
  const terminal = `import os, pty, signal, sys
pid, fd = pty.fork()
if pid == 0: os.execvp(sys.argv[1], sys.argv[1:])
seen = b""
def until(text):
    global seen
    while text not in seen: seen += os.read(fd, 999)
until(b"ready")
os.kill(pid, signal.SIGSTOP); os.waitpid(pid, os.WUNTRACED)
os.write(fd, b"\\x03"); until(b"SIGINT")
os.kill(pid, signal.SIGCONT); os.kill(pid, signal.SIGUSR1); until(b"SIGUSR1")
os.kill(pid, signal.SIGTERM)
print(os.waitpid(pid, 0)[1], seen.count(b"SIGINT"))`;
  const command = ["python3", "-c", `open("/dev/tty"); ${COUNT_SIGNALS}`];
  assert.equal(await local.must(["python3", "-c", terminal, ...(await words(DIRECT, command))]), "0 1\n");
});

test("a static program's last bytes arrive, though it exits before the upstream has answered", options, async (t) => {
  const source = `#include <arpa/inet.h>
    #include <unistd.h>
    int main(void) {
      static char bytes[30000];
      struct sockaddr_in to = {AF_INET, htons(7), {inet_addr("203.0.113.10")}};
      int fd = socket(AF_INET, SOCK_STREAM, 0);
      return connect(fd, (void *)&to, sizeof to) || write(fd, bytes, 30000) != 30000;
    }`;
  const folder = tempDir(t, { "send.c": source });
  openToAll(folder);
  await local.must(["gcc", "-static", "-o", "send", "send.c"], { cwd: folder });
  let received;
  const serve = async (wire) => {
    received = await wire.readAll();
    wire.end();
  };
  const upstream = await startSocksUpstream(t, { serve });
  const program = await run(through(upstream), [join(folder, "send")]);
  assert.equal(program.status, 0, String(program));
  assert.equal((await eventually(() => received)).length, 30_000);
  assert.deepEqual(asked(upstream), ["203.0.113.10 7"]);
});

test("a datagram that is sent just before the exit arrives", options, async (t) => {
  const { gateway, origin, site } = await createLab(t);
  const server = await startUdpEcho(t, { on: origin, host: site.ip4 });
  await gateway.must(await words(DIRECT, shell(`echo last words > /dev/udp/${server.host}/${server.port}`)));
  await eventually(() => server.senders.length > 0);
});

test("runs beside a gateway's settings take no port, and each has a loopback of its own", options, async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const folder = tempDir(t, {
    "turnout.ini": `port = 2080\nstats-bind = 2081\nsetup = true\nsocks5 = ${upstream.address}`,
  });
  openToAll(folder, join(folder, "turnout.ini"));
  const server = `import socket, time
listener = socket.create_server(("127.0.0.1", 8000))
socket.create_connection(("127.0.0.1", 8000))
far = socket.create_connection(("2001:db8::7", 7)); far.send(b"echoed")
print(far.recv(6).decode(), flush=True); time.sleep(100)`;
  const before = await local.must(["ss", "-Hltuxn"]);
  const programs = await Promise.all(
    [1, 2].map(() => start(t, ["-c", join(folder, "turnout.ini")], ["python3", "-c", server])),
  );
  await Promise.all(programs.map((program) => program.waitForLog("echoed")));
  assert.equal(await local.must(["ss", "-Hltuxn"]), before);
  assert.deepEqual(asked(upstream), ["2001:db8::7 7", "2001:db8::7 7"]);
  for (const program of programs) program.signal("SIGTERM");
  for (const program of programs) assert.equal(await program.exited, "SIGTERM");
});

test("--unshare-pidfile names the command, which has no network once Turnout is dead", options, async (t) => {
  const upstream = await startSocksUpstream(t, { serve: echo });
  const folder = tempDir(t);
  openToAll(folder);
  const pidFile = join(folder, "pid");
  const script = "echo is $$; while kill -0 $PPID; do sleep 0.05; done; echo > /dev/tcp/203.0.113.10/7";
  const program = await start(t, [...through(upstream), "--unshare-pidfile", pidFile], shell(script));
  const line = await program.waitForLog(/^is \d+/);
  await eventually(() => `is ${readFileSync(pidFile, "utf8")}` === `${line}\n`);
  const joining = [...UNPRIVILEGED, "nsenter", "--preserve-credentials", "--user", "--net", "--target", line.slice(3)];
  assert.match(await local.must([...joining, "ip", "address"]), /192\.0\.0\.2/);
  program.signal("SIGKILL");
  await program.waitForLog("Connection refused");
  assert.deepEqual(asked(upstream), []);
  await run([...DIRECT, "--unshare-pidfile", pidFile], ["true"]);
  assert.ok(!existsSync(pidFile));
});

test("names reach the upstream, past a loopback resolver and the daemons' sockets", options, async (t) => {
  const serve = async (wire) => {
    await wire.read(1);
    wire.end("HTTP/1.0 200 OK\r\n\r\nthe page\n");
  };
  const upstream = await startSocksUpstream(t, { serve });
  // A host with systemd-resolved and nscd, in a mount namespace of its own.
  const folder = tempDir(t, { passwd: "", "nsswitch.conf": "hosts: dns\n" });
  openToAll(folder, join(folder, "nsswitch.conf"));
  const host = `mount -t tmpfs run /run && mkdir -p /run/nscd /run/systemd/resolve && cd /run/systemd/resolve &&
    touch /run/nscd/socket io.systemd.Resolve && echo "nameserver 127.0.0.53" > stub-resolv.conf &&
    ln -s $PWD/stub-resolv.conf ${folder}/resolv.conf && cp -a /etc/ld.so.cache ${folder} &&
    mount --bind ${folder} /etc && "$@" && find /run -type f | sort`;
  const script =
    "curl -sS -4 http://four.example.net/; curl -sS -6 http://six.example.net/; find /run -type f; cat /etc/resolv.conf";
  const program = await local.run([
    "unshare",
    "--mount",
    ...shell(host),
    "bash",
    ...(await words(through(upstream), shell(script))),
  ]);
  assert.deepEqual(program.lines(), [
    ...["the page", "the page", "/run/systemd/resolve/stub-resolv.conf", "nameserver 127.0.0.53"],
    ...["/run/nscd/socket", "/run/systemd/resolve/io.systemd.Resolve", "/run/systemd/resolve/stub-resolv.conf"],
  ]);
  assert.deepEqual(asked(upstream), ["four.example.net 80", "six.example.net 80"]);
});

test("mistakes are named, and the command is not run", options, async () => {
  const forbidding = ["unshare", "-Ur", ...shell('echo 0 > /proc/sys/user/max_user_namespaces && exec "$@"'), "bash"];
  const cases = [
    [["run", ...DIRECT], 2, /write turnout run \[OPTIONS\] -- COMMAND/],
    [["run", "curl", "-s"], 2, /unexpected argument "curl"; write "--" before/],
    [["run", "--", "echo", "ran"], 1, /there are no upstreams/],
    [
      ["run", ...QUIET, ...DIRECT, "--unshare-pidfile", "/no/such", "--", "echo", "ran"],
      1,
      /--unshare-pidfile: cannot write/,
    ],
    [
      ["run", ...QUIET, ...DIRECT, "--", "echo", "ran"],
      1,
      /private network namespace.*allow user namespaces/,
      [...forbidding, "setpriv", "--bounding-set=-all"],
    ],
  ];
  for (const [args, status, expected, wrapper] of cases) {
    const program = await runTurnout(args, { wrapper });
    assert.match(program.stderr, expected);
    assert.deepEqual([program.status, program.stdout], [status, ""]);
  }
});

test("--unshare-pidfile removes only a plain file, and one that has to stay costs no status", options, async (t) => {
  const [open, closed] = [tempDir(t), tempDir(t, { pid: "" })];
  const [device, link, kept] = [join(open, "null"), join(open, "link"), join(closed, "pid")];
  await local.must(["mknod", "-m", "666", device, "c", "1", "3"]);
  symlinkSync(device, link);
  openToAll(open, kept);
  await local.must(["chmod", "755", closed]);
  for (const path of [link, device, kept]) {
    const program = await run([...DIRECT, "--unshare-pidfile", path], shell("exit 7"));
    assert.deepEqual([program.status, program.stderr], [7, ""]);
  }
  assert.ok(lstatSync(device).isCharacterDevice() && lstatSync(link).isSymbolicLink());
  assert.equal(readFileSync(kept, "utf8"), "");
});

test("--dns direct with no upstream for UDP is warned of at the start", options, async () => {
  const warnings = async (...flags) => (await run(flags, ["true"])).stderr;
  assert.match(await warnings("--http", "127.0.0.1:9", "--dns", "direct"), /no upstream carries UDP.*--dns virtual/);
  assert.equal(await warnings("--http", "127.0.0.1:9"), "");
  assert.equal(await warnings(...DIRECT, "--dns", "direct"), "");
});

test("a kept connection to a name server does not hold up the end", needsDns, async (t) => {
  const { gateway, origin, site } = await createLab(t);
  await startDnsmasq(t, { on: origin, hosts: [site.ip4], lines: ["mx-host=example.net,mx.example.net,10"] });
  const ask = `dig -r +short +time=15 @${site.ip4} example.net MX`;
  // What it leaves behind would keep that connection from ever being idle.
  const script = `${ask}; while kill -0 $PPID; do ${ask} +time=1 +tries=1; sleep 0.2; done &> /dev/null &`;
  const printed = await gateway.must(await words([...DIRECT, "--drain", "3600"], shell(script)));
  assert.equal(printed, "10 mx.example.net.\n");
});
