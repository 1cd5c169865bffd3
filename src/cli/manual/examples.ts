import type { Command } from "../command.js";

export type Example = readonly [purpose: string, line: string];

/** By the command's name. */
const EXAMPLES: Readonly<Record<string, readonly Example[]>> = {
  "": [
    ["Serve SOCKS and HTTP clients through the better of two local proxies", "turnout --port 2080 --socks5 2001,2002"],
    ["Carry all the traffic of a network", "turnout --setup --lan eth1 --list /etc/turnout/proxy.ini"],
    ["Take the settings from a file, and serve statistics", "turnout --config turnout.ini --stats-bind 127.0.0.1:8080"],
  ],
  status: [
    ["See how the upstreams are doing", "turnout status"],
    ["Ask one of several gateways, for a script", "turnout status --port 2080 --json"],
  ],
  top: [["Watch the traffic", "turnout top"]],
  connections: [
    ["See what one client has open to one site", "turnout connections 192.168.1.30 example.com"],
    ["Give the ten newest to a script", "turnout connections --sort newest --limit 10 --json"],
  ],
  close: [['End a connection that "turnout connections" has listed', "turnout close 4711"]],
  probe: [
    ["Probe every upstream", "turnout probe"],
    ["Probe one", "turnout probe tokyo"],
  ],
  drain: [["Empty an upstream before work on it", "turnout drain tokyo"]],
  undrain: [["Use it again", "turnout undrain tokyo"]],
  pin: [["Prefer one upstream for now", "turnout pin frankfurt"]],
  unpin: [["Go back to the usual order", "turnout unpin"]],
  reload: [["Put edited files into force", "turnout reload"]],
  stop: [["Stop the gateway on port 2080", "turnout stop --port 2080"]],
  token: [
    ["Show the token and the link that opens the whole dashboard", "turnout token"],
    ["Fetch the link from afar, or for a script", "turnout token --link"],
  ],
  run: [["Send one program through a proxy", "turnout run --socks5 1080 -- curl https://example.com/"]],
  check: [["Try an edit beside the running gateway", "turnout check --config turnout.ini --no-bind"]],
  doctor: [["Find out why traffic does not arrive", "turnout doctor"]],
  "policy get": [["Try a rule", "turnout policy get --policy policy.rules --dst-domain example.com"]],
  explain: [
    ["Ask the running gateway about a site", "turnout explain example.com"],
    [
      "Ask the files about one client's SSH",
      "turnout explain example.com:22 --src 192.168.1.30 --offline -c turnout.ini",
    ],
  ],
  setup: [
    ["Read the rules before they are installed", "turnout setup --print --config turnout.ini"],
    ["Clean up after a crash", "turnout setup --remove"],
  ],
  cert: [["Make a certificate for an exit", "turnout cert --name exit.example.com"]],
  "wg-pair": [
    ["Let a phone use this gateway", "turnout wg-pair --endpoint home.example.net"],
    ["And a second one", "turnout wg-pair --add --peer tablet.conf"],
  ],
  demo: [["See it work", "turnout demo"]],
  completion: [
    ["For bash", "turnout completion bash > /etc/bash_completion.d/turnout"],
    ["For zsh", "turnout completion zsh > /usr/local/share/zsh/site-functions/_turnout"],
    ["For fish", "turnout completion fish > /etc/fish/completions/turnout.fish"],
  ],
  man: [["Read it without installing it", "turnout man | man -l -"]],
};

export function examplesOf({ name }: Command): readonly Example[] {
  return EXAMPLES[name] ?? [];
}
