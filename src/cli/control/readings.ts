import { SettingsError } from "../../config/settings-error.js";
import type { ConnectionList, Overview, TokenAnswer } from "../../dashboard/api.js";
import { wantsColour } from "../../observe/log-format.js";
import type { Running } from "../find-gateway.js";
import { print, report } from "../report.js";
import { connectionColumns, headline, troubles, upstreamColumns, upstreamRows } from "./columns.js";
import { type Column, table } from "./table.js";

const NO_USABLE_UPSTREAM = 4;
const NOT_SERVED = "it is on no port; start the gateway with --stats-bind 127.0.0.1:8080";

export async function status(gateway: Running, wishes: { json: boolean; tags: boolean }): Promise<void> {
  const overview = await gateway.client.get<Overview>("/api/v1/overview");
  const { upstreams } = overview;
  if (wishes.tags) return print(upstreams.map(({ tag }) => tag));
  if (upstreams.length > 0 && upstreams.every(({ state }) => state === "out" || state === "drained")) {
    process.exitCode = NO_USABLE_UPSTREAM;
  }
  const { pid, host, ports } = gateway;
  if (wishes.json) return print([JSON.stringify({ pid, host, ports, ...overview })]);
  print([...headline(gateway, overview), ...troubles(overview), ""]);
  printTable(upstreamColumns(), upstreamRows(overview));
}

export async function connections(
  { client }: Running,
  { words, sort, limit, json }: { words: readonly string[]; sort: string; limit: number; json: boolean },
): Promise<void> {
  const list = await client.get<ConnectionList>(connectionsPath(words.join(" "), sort, limit));
  if (json) return print([JSON.stringify(list)]);
  if (list.matching === 0)
    return print([list.open > 0 ? `none of the ${list.open} open connections matches` : "no connection is open"]);
  printTable(connectionColumns(list.time), list.connections);
  const listed = list.connections.length;
  if (listed < list.matching)
    report("warning", `only ${listed} of ${list.matching} are listed; give words to search for`);
}

export function connectionsPath(search: string, sort: string, limit: number): string {
  return `/api/v1/connections?${new URLSearchParams({ ...(search.trim() && { search }), sort, limit: String(limit) })}`;
}

export async function token({ client }: Running, { json, link }: { json: boolean; link: boolean }): Promise<void> {
  const answer = await client.get<TokenAnswer>("/api/v1/token");
  if (json) return print([JSON.stringify(answer)]);
  if (link) {
    if (!answer.url) throw new SettingsError(`the dashboard has no link: ${NOT_SERVED}`);
    return print([answer.url]);
  }
  // So that "$(turnout token)" can go into a header.
  if (!process.stdout.isTTY) return print([answer.token]);
  print([`Token      ${answer.token}`, `Dashboard  ${answer.url ?? NOT_SERVED}`]);
}

/** Nothing is cut short or left out, since a tag or a name may be wanted for the next command. */
function printTable<Row>(columns: ReadonlyArray<Column<Row>>, rows: readonly Row[]): void {
  const lines = table(columns, rows, { colour: process.stdout.isTTY && wantsColour() });
  process.stdout.write(`${lines.join("\n")}\n`);
}
