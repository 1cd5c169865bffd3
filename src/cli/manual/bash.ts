import type { Option } from "../../config/option.js";
import type { Offer } from "../../config/values.js";
import { COMMAND_NAMES, longFlags, PLACES, type Place, quoted, SETTINGS, spellings, VALUED } from "./grammar.js";

const ACTIONS = {
  file: "compopt -o default",
  folder: "compopt -o dirnames",
  interface: "_turnout_offer < <(ls /sys/class/net 2>/dev/null)",
  user: "_turnout_offer < <(compgen -u)",
  tag: '_turnout_offer < <("$1" status --tags 2>/dev/null)',
};

/** It does not need the bash-completion package. */
export function bashScript(): string {
  const values = VALUED.map((option) => `    ${spellings(option).join("|")}) ${action(option.offer)}; return ;;`);
  return `# Made by "turnout completion bash".

# Offers the lines of its input. They are never expanded, since a tag can be any text.
_turnout_offer() {
  local line
  while IFS= read -r line; do
    printf -v line %q "$line"
    [[ $line == "$current"* ]] && COMPREPLY+=("$line")
  done
}

_turnout() {
  local current=$2 previous=\${COMP_WORDS[COMP_CWORD-1]} command= flags= word i
  local settings=${quoted(flagList(SETTINGS))}
  COMPREPLY=()
  [[ $previous == = ]] && previous=\${COMP_WORDS[COMP_CWORD-2]}
  for ((i = 1; i < COMP_CWORD; i++)); do
    word=\${COMP_WORDS[i]}
    case $word in
      --)
        [[ $command == run ]] || continue
        if ((i + 1 == COMP_CWORD)); then mapfile -t COMPREPLY < <(compgen -c -- "$current"); fi
        compopt -o default
        return ;;
      ${VALUED.flatMap(spellings).join("|")})
        [[ \${COMP_WORDS[++i]} == = ]] && ((i++)) ;;
      *)
        word=\${command:+$command }$word
        case $word in ${COMMAND_NAMES.map(quoted).join("|")}) command=$word ;; esac ;;
    esac
  done
  case $previous in
${values.join("\n")}
  esac
  case $command in
${PLACES.map(branch).join("\n")}
  esac
  if [[ $current == -* ]]; then mapfile -t COMPREPLY < <(compgen -W "$flags" -- "$current"); fi
}

complete -F _turnout turnout
`;
}

function branch({ name, flags, withSettings, next, operand }: Place): string {
  const offer = next.length > 0 ? next.map(([word]) => word) : operand;
  const words = offer ? `; [[ $current == -* ]] || ${action(offer)}` : "";
  return `    ${quoted(name)}) flags="${flagList(flags)}${withSettings ? " $settings" : ""}"${words} ;;`;
}

function flagList(options: readonly Option[]): string {
  return longFlags(options)
    .map(([flag]) => flag)
    .join(" ");
}

function action(offer: Offer | undefined): string {
  if (offer === undefined) return ":";
  if (typeof offer === "string") return ACTIONS[offer];
  return `mapfile -t COMPREPLY < <(compgen -W ${quoted(offer.join(" "))} -- "$current")`;
}
