// The command of "turnout run" as TypeScript sees it. net/addon.ts states each function's contract.
#include <errno.h>
#include <stdlib.h>

#include "binding.h"
#include "command.h"

enum { LISTS = 4 };

// Takes strings that each end with a zero. They are copied, since V8 keeps its memory from a forked child.
static char **to_list(napi_env env, napi_value value) {
  size_t size, count = 0;
  const char *bytes = to_array(env, value, &size);
  for (size_t at = 0; at < size; at++) count += bytes[at] == '\0';
  char **list = calloc(1, (count + 1) * sizeof *list + size);
  if (!list || count == 0) return list;
  char *text = memcpy(list + count + 1, bytes, size);
  for (size_t i = 0; i < count; i++, text += strlen(text) + 1) list[i] = text;
  return list;
}

BINDING(js_start_command) {
  ARGUMENTS(1 + LISTS);
  char **lists[LISTS];
  int result = 0;
  for (int i = 0; i < LISTS; i++) {
    if (!(lists[i] = to_list(env, args[1 + i]))) result = -ENOMEM;
  }
  struct command command = {to_int(env, args[0]), lists[0], lists[1], lists[2], lists[3]};
  enum command_step step = STEP_FORK;
  if (result == 0) result = command.words[0] ? command_start(&command, &step) : -EINVAL;
  for (int i = 0; i < LISTS; i++) free(lists[i]);
  napi_value outcome = NULL;
  napi_create_object(env, &outcome);
  napi_set_named_property(env, outcome, "pid", from_int(env, result < 0 ? result : command_pid()));
  napi_set_named_property(env, outcome, "step", from_int(env, step));
  return outcome;
}

BINDING(js_reap_command) {
  (void)info;
  int status = command_reap();
  return status == COMMAND_RUNNING ? NULL : from_int(env, status);
}

BINDING(js_die_by) {
  ARGUMENTS(1);
  command_die_by(to_int(env, args[0]));
  return NULL;
}

void export_command(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("startCommand", js_start_command),
      EXPORT("reapCommand", js_reap_command),
      EXPORT("dieBy", js_die_by),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
