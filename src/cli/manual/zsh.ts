import type { Offer } from "../../config/values.js";
import { COMMAND_NAMES, longFlags, PLACES, type Place, quoted, SETTINGS, spellings, VALUED } from "./grammar.js";

const ACTIONS = {
  file: "_files",
  folder: "_files -/",
  interface: "_net_interfaces",
  user: "_users",
  tag: `compadd -- \${(f)"$(\${(Q)words[1]} status --tags 2>/dev/null)"}`,
};

/** It works both from a folder of `fpath` and when sourced. */
export function zshScript(): string {
  const values = VALUED.map((option) => {
    const offer = option.offer ? action(option.offer) : `_message ${quoted(option.valueName)}`;
    return `    (${spellings(option).join("|")}) ${offer}; return ;;`;
  });
  return `#compdef turnout
# Made by "turnout completion zsh".

_turnout() {
  local previous=$words[CURRENT-1] command= word i
  local -a settings flags next
  settings=(${described(longFlags(SETTINGS))})
  for ((i = 2; i < CURRENT; i++)); do
    word=$words[i]
    case $word in
      (--)
        [[ $command == run ]] || continue
        shift $i words
        ((CURRENT -= i))
        _normal
        return ;;
      (${VALUED.flatMap(spellings).join("|")}) ((i++)) ;;
      (*)
        word=\${command:+$command }$word
        case $word in (${COMMAND_NAMES.map(quoted).join("|")}) command=$word ;; esac ;;
    esac
  done
  compset -P 1 '--*=' && previous=\${IPREFIX%=}
  case $previous in
${values.join("\n")}
  esac
  case $command in
${PLACES.map(branch).join("\n")}
  esac
  if [[ $PREFIX == -* ]]; then _describe -t options option flags; else _describe -t commands command next; fi
}

if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _turnout "$@"; else compdef _turnout turnout; fi
`;
}

function branch({ name, flags, withSettings, next, operand }: Place): string {
  const steps = [
    `flags=(${withSettings ? "$settings" : ""}${described(longFlags(flags))})`,
    ...(next.length > 0 ? [`next=(${described(next)})`] : []),
    ...(operand ? [`[[ $PREFIX == -* ]] || { ${action(operand)}; return }`] : []),
  ];
  return `    (${quoted(name)})\n      ${steps.join("\n      ")} ;;`;
}

function described(words: ReadonlyArray<readonly [string, string]>): string {
  return words.map(([word, help]) => `\n        ${quoted(`${word}:${help}`)}`).join("");
}

function action(offer: Offer): string {
  return typeof offer === "string" ? ACTIONS[offer] : `compadd -- ${offer.join(" ")}`;
}
