// One command, started in a network namespace with no privileges, for which this process then stands in.
#pragma once

// Each list ends with NULL.
struct command {
  int netns;
  char **words, **environment;
  // Folders that it finds empty but for `files`, which has paths and their texts by turns.
  char **hidden, **files;
};

// Keep in step with net/command.ts.
enum command_step { STEP_FORK, STEP_ENTER, STEP_HIDE, STEP_DISARM, STEP_EXECUTE };

// Returns 0, or a negative errno and in `step` what failed. From then on, signals for this process go to the command.
int command_start(const struct command *command, enum command_step *step);
int command_pid(void);
// Its exit code, or the negated number of the signal that killed it. COMMAND_RUNNING until then. Never waits.
int command_reap(void);
enum { COMMAND_RUNNING = 256 };
// Returns only if that signal does not kill.
void command_die_by(int signal);
