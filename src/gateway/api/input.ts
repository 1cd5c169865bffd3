// Checks what a request says. Nothing unknown is ignored: a mistyped `tag` would otherwise mean every upstream.
import { type Given, optional, readTable, single, type Table, type ValuesOf } from "../../config/option.js";
import { choice, type Value } from "../../config/values.js";
import { Warnings } from "../../config/warnings.js";
import { quote } from "../../config/wording.js";
import { Refusal } from "./refusal.js";

const MOST_LISTED = 1000;
const LONGEST_SEARCH = 300;

function upTo(most: number): Value<number> {
  const parse = (text: string) => (/^\d+$/.test(text) && Number(text) <= most ? Number(text) : undefined);
  return { name: "N", expected: `a whole number from 0 to ${most}`, parse };
}

const words: Value<string[]> = {
  name: "WORDS",
  expected: `at most ${LONGEST_SEARCH} characters`,
  parse: (text) => (text.length <= LONGEST_SEARCH ? [...new Set(text.toLowerCase().match(/\S+/g))] : undefined),
};

export const LISTING = {
  search: optional(words, { flag: "search", help: "Words that must all be found" }),
  sort: single(choice("ORDER", ["bytes", "newest"] as const), { flag: "sort", help: "The order", default: "bytes" }),
  limit: single(upTo(MOST_LISTED), { flag: "limit", help: "How many to list", default: "100" }),
};

export const SINCE = {
  after: single(upTo(Number.MAX_SAFE_INTEGER), { flag: "after", help: "The last id seen", default: "0" }),
};

/** A route's parameters are checked as flags are. Throws a `Refusal` or a `SettingsError`. */
export function readQuery<T extends Table>(table: T, query: unknown): ValuesOf<T> {
  const layer = new Map<string, Given[]>();
  for (const [place, texts] of Object.entries(query as Record<string, string | string[]>)) {
    if (!Object.values(table).some(({ flag }) => flag === place)) throw new Refusal(400, `unknown parameter ${place}`);
    layer.set(
      place,
      [texts].flat().map((text) => ({ text, place, directory: "." })),
    );
  }
  return readTable(table, [layer], new Warnings());
}

type Type = "string" | "number" | "boolean" | "null" | "undefined";
/** The types that each field may have. */
export type Shape<Body> = { readonly [Field in keyof Body]-?: readonly Type[] };

/** Throws a `Refusal`. */
export function readBody<Body>(shape: Shape<Body>, body: unknown): Body {
  if (typeof body !== "object" || body === null || Array.isArray(body)) {
    throw new Refusal(400, "the body must be a JSON object, such as {}");
  }
  const unknown = Object.keys(body).find((field) => !Object.hasOwn(shape, field));
  if (unknown !== undefined) throw new Refusal(400, `unknown field ${quote(unknown)}`);
  for (const [field, types] of Object.entries<readonly Type[]>(shape)) {
    const value = (body as Record<string, unknown>)[field];
    if (types.includes(value === null ? "null" : (typeof value as Type))) continue;
    const expected = types.filter((type) => type !== "undefined").join(" or ");
    throw new Refusal(400, `"${field}" ${value === undefined ? "is missing" : "is not valid"}; expected a ${expected}`);
  }
  return body as Body;
}
