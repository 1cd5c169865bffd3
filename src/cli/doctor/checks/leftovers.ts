// Rules that block traffic because no gateway is there to take it.
import { rulesOf } from "../../../system/firewall/model.js";
import { TABLE_NAME } from "../../../system/setup/ruleset.js";
import { shell } from "../../quoting.js";
import { deleting } from "../commands.js";
import type { Finding } from "../finding.js";
import type { Survey } from "../survey.js";
import { isSentNowhere, journeysOfKind, judged } from "../traffic.js";

const check = "leftovers";

export function* leftovers(survey: Survey): Generator<Finding> {
  const { tables, setupLeft, profile } = survey;
  const hasTable = tables?.some(({ name }) => name === TABLE_NAME);
  if (!setupLeft.hasOwner && (hasTable ?? setupLeft.hasRouting)) {
    const message =
      'a crash or --kill-switch has left the rules of --setup, and they block traffic until "turnout --setup" runs. ' +
      "To let it go direct instead, remove them";
    yield { check, level: "failure", message, commands: ["turnout setup --remove"] };
  }
  if (profile?.process) return;
  for (const journey of journeysOfKind(survey, "TCP")) {
    yield* judged(journey, (trip) => {
      const { diversion } = trip;
      if (!diversion || diversion.chain.table.name === TABLE_NAME || !isSentNowhere(trip, survey)) return undefined;
      const { table } = diversion.chain;
      const commands = table.name.startsWith("turnout")
        ? [shell("nft", "delete", "table", table.family, table.name)]
        : rulesOf([table])
            .filter(({ target }) => target?.port === diversion.port)
            .map(deleting);
      const message = `it is sent to port ${diversion.port}, and blocked until a gateway listens there. To let it go direct instead, remove the rules`;
      return { check, level: "failure", message, commands };
    });
  }
}
