// Network namespaces as TypeScript sees them. net/addon.ts states each function's contract.
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>

#include "binding.h"
#include "netns.h"

struct creation {
  napi_async_work work;
  napi_deferred deferred;
  int result;
};

static void create(napi_env env, void *data) {
  (void)env;
  ((struct creation *)data)->result = netns_create();
}

static void created(napi_env env, napi_status status, void *data) {
  struct creation *creation = data;
  napi_resolve_deferred(env, creation->deferred, from_int(env, status == napi_ok ? creation->result : -ECANCELED));
  napi_delete_async_work(env, creation->work);
  free(creation);
}

BINDING(js_create_namespace) {
  (void)info;
  struct creation *creation = calloc(1, sizeof *creation);
  if (!creation) return from_int(env, -ENOMEM);
  napi_value promise = NULL, name;
  napi_create_promise(env, &creation->deferred, &promise);
  napi_create_string_utf8(env, "turnout", NAPI_AUTO_LENGTH, &name);
  napi_create_async_work(env, NULL, name, create, created, creation, &creation->work);
  napi_queue_async_work(env, creation->work);
  return promise;
}

BINDING(js_create_owned_namespace) {
  (void)info;
  return from_int(env, netns_create_owned());
}

static int open_to_read(void *path) {
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  return fd < 0 ? -errno : fd;
}

BINDING(js_open_in_namespace) {
  ARGUMENTS(2);
  char path[PATH_MAX] = "";
  napi_get_value_string_utf8(env, args[1], path, sizeof path, NULL);
  return from_int(env, netns_open(to_int(env, args[0]), open_to_read, path));
}

void export_netns(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("createNamespace", js_create_namespace),
      EXPORT("createOwnedNamespace", js_create_owned_namespace),
      EXPORT("openInNamespace", js_open_in_namespace),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
