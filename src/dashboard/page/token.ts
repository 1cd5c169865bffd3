// Gateways under different paths of one reverse proxy share an origin, and so its storage.
const KEY = `turnout-token ${new URL(".", location.href).pathname}`;

let token = stored((storage) => storage.getItem(KEY), "sessionStorage", "localStorage");

/** The first answer that `use` gets. A browser may refuse storage, and the token then lasts as long as the page. */
function stored(use: (storage: Storage) => unknown, ...kinds: Array<"sessionStorage" | "localStorage">): string {
  for (const kind of kinds) {
    try {
      const answer = use(window[kind]);
      if (typeof answer === "string") return answer;
    } catch {}
  }
  return "";
}

/** Empty if there is none. */
export const currentToken = (): string => token;

/** False, and nothing changes, for what could not go in a header. */
export function keepToken(text: string, remember: boolean): boolean {
  if (!/^[!-~]+$/.test(text)) return false;
  token = text;
  stored((storage) => storage.setItem(KEY, text), "sessionStorage");
  if (remember) stored((storage) => storage.setItem(KEY, text), "localStorage");
  return true;
}

/** With `only`, it spares another token that the browser remembers: a stale link must not cost the user that. */
export function forgetToken(only?: string): void {
  const forget = (storage: Storage): void => {
    if (only === undefined || storage.getItem(KEY) === only) storage.removeItem(KEY);
  };
  stored(forget, "sessionStorage", "localStorage");
  token = stored((storage) => storage.getItem(KEY), "localStorage");
}

/** Takes `#token=...` out of the address, where it would be seen, bookmarked and passed on. */
export function takeTokenFromAddress(): void {
  // A plus is no space here.
  const given = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (given === null) return;
  history.replaceState(null, "", location.pathname + location.search);
  keepToken(given, false);
}
