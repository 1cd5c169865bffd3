import type { Option } from "../../config/option.js";
import type { Offer } from "../../config/values.js";
import { COMMAND_NAMES, longFlags, PLACES, type Place, quoted, SETTINGS, spellings, VALUED } from "./grammar.js";

const ACTIONS = {
  file: "-F",
  folder: '-f -a \'(__fish_complete_directories (commandline -ct | string replace -r -- "^-[^=]*=" ""))\'',
  interface: "-f -a '(__fish_print_interfaces)'",
  user: "-f -a '(__fish_complete_users)'",
  tag: "-f -a '(turnout status --tags 2>/dev/null)'",
};

export function fishScript(): string {
  const withSettings = PLACES.filter((place) => place.withSettings).map(({ name }) => name);
  return `# Made by "turnout completion fish".

# Whether the command so far is one of the arguments. Behind the -- of "run" it is "program".
function __turnout_at
    set -l command ''
    set -l is_value false
    for word in (commandline -opc)[2..]
        if $is_value
            set is_value false
        else if contains -- $word ${VALUED.flatMap(spellings).join(" ")}
            set is_value true
        else if test "$command $word" = 'run --'
            set command program
        else
            set word (string trim -- "$command $word")
            contains -- "$word" ${COMMAND_NAMES.map(quoted).join(" ")}; and set command $word
        end
    end
    contains -- $command $argv
end

function __turnout_program
    set -l words (commandline -opc)
    set -e words[1..(contains -i -- -- $words)]
    complete -C (string join -- ' ' (string escape -- $words) (commandline -ct))
end

complete -c turnout -f
${rule(["program"], "-a '(__turnout_program)'")}
${[...SETTINGS.flatMap((option) => flagRules(withSettings, option)), ...PLACES.flatMap(placeRules)].join("\n")}
`;
}

function placeRules({ name, flags, next, operand }: Place): string[] {
  return [
    ...next.map(([word, help]) => rule([name], `-a ${word} -d ${quoted(help)}`)),
    ...(operand ? [rule([name], action(operand))] : []),
    ...flags.flatMap((option) => flagRules([name], option)),
  ];
}

function flagRules(places: readonly string[], option: Option): string[] {
  const value = option.kind === "switch" ? "" : ` -r ${option.offer ? action(option.offer) : "-f"}`;
  const others = `${option.short ? ` -s ${option.short}` : ""}${option.alias ? ` -l ${option.alias}` : ""}`;
  return longFlags([option]).map(([flag, help]) =>
    rule(places, `-l ${flag.slice(2)}${others}${value} -d ${quoted(help)}`),
  );
}

function rule(places: readonly string[], rest: string): string {
  return `complete -c turnout -n "__turnout_at ${places.map(quoted).join(" ")}" ${rest}`;
}

function action(offer: Offer): string {
  return typeof offer === "string" ? ACTIONS[offer] : `-f -a ${quoted(offer.join(" "))}`;
}
