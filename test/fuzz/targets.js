// Every parser's target. `files` are those of src/ that it is for, `seeds` are valid inputs, and `check(bytes, folder)`
// throws if the parser does wrong by them. It may write in `folder`. With `isJson` every input is a JSON document.
const GROUPS = ["handshakes", "http", "http3", "datagrams", "values", "settings", "policy", "stored", "host"];

export const TARGETS = {};
for (const group of GROUPS) {
  for (const [name, target] of Object.entries(await import(`./targets/${group}.js`)))
    TARGETS[name] = { ...target, group };
}
