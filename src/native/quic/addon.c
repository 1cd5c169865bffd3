#include <errno.h>

#include "loop.h"
#include "server.h"
#include "stream.h"
#include "values.h"

enum { RECORD_WORDS = 3 };

static int32_t *record;

BINDING(js_start) {
  ARGUMENTS(2);
  size_t words;
  record = to_array(env, args[1], &words);
  return from_int(env, words < RECORD_WORDS ? -EINVAL : -loop_start(env, args[0]));
}

static int32_t parent_of(struct object *object) {
  if (object->kind == KIND_STREAM) {
    struct connection *connection = ((struct stream *)object)->connection;
    return connection ? connection->object.handle : 0;
  }
  struct server *server = ((struct connection *)object)->server;
  return server ? server->object.handle : 0;
}

BINDING(js_next_news) {
  unsigned news;
  struct object *object = news_take(&news);
  if (!object) return from_int(env, 0);
  record[0] = object->handle;
  record[1] = news;
  record[2] = parent_of(object);
  return from_int(env, 1);
}

BINDING(js_object_count) { return from_int(env, object_count()); }

NAPI_MODULE_INIT() {
  const napi_property_descriptor functions[] = {
      EXPORT("start", js_start),
      EXPORT("nextNews", js_next_news),
      EXPORT("objectCount", js_object_count),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
  export_connections(env, exports);
  export_streams(env, exports);
  export_datagrams(env, exports);
  return exports;
}
