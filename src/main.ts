import { HELP, parseArguments, VERSION } from "./cli/arguments.js";
import { report } from "./cli/report.js";
import { SettingsError } from "./config/settings-error.js";

async function main(): Promise<void> {
  const { command, flags, program } = parseArguments(process.argv.slice(2));
  if (flags.has(HELP.flag)) {
    process.stdout.write((await import("./cli/manual/help.js")).helpText(command));
  } else if (flags.has(VERSION.flag)) {
    process.stdout.write(`turnout ${(await import("./observe/version.js")).VERSION}\n`);
  } else if (command.run) {
    await command.run(flags, program);
  } else {
    process.stdout.write((await import("./cli/manual/generated.js")).generated(command, flags));
  }
}

// A reader that has seen enough, such as head, is no error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE") return;
  report("error", `cannot write the output: ${error.message}`);
  process.exitCode = 1;
});

try {
  await main();
} catch (error) {
  if (!(error instanceof SettingsError)) throw error;
  report("error", error.message);
  process.exitCode = error.usage ? 2 : 1;
}
