import { messageOf } from "../net/failure.js";
import { Ip } from "../net/ip.js";
import { type Found, unresolved } from "./resolver.js";

/**
 * Resolves as every other program on this host does. Only two of these calls run at once and none can be cancelled, so
 * it is for names in the settings, never for those that clients choose.
 */
export async function systemLookup(name: string): Promise<Found> {
  try {
    const found = await process.getBuiltinModule("node:dns").promises.lookup(name, { all: true });
    return { addresses: found.flatMap(({ address }) => Ip.parse(address) ?? []) };
  } catch (error) {
    throw unresolved(messageOf(error));
  }
}
