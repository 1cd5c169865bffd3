// Datagrams as TypeScript sees them.
#include "stream.h"
#include "values.h"

static ngtcp2_vec to_vector(napi_env env, napi_value value) {
  ngtcp2_vec vector;
  vector.base = to_array(env, value, &vector.len);
  return vector;
}

BINDING(js_send_datagram) {
  ARGUMENTS(4);
  struct connection *connection = object_find(to_int(env, args[0]), KIND_CONNECTION);
  if (!connection || !connection->quic) return from_int(env, 0);
  return from_int(env,
                  datagrams_send(connection, to_wide(env, args[1]), to_vector(env, args[2]), to_vector(env, args[3])));
}

BINDING(js_take_datagrams) {
  ARGUMENTS(2);
  struct connection *connection = object_find(to_int(env, args[0]), KIND_CONNECTION);
  size_t count;
  uint32_t *lost = to_array(env, args[1], &count);
  if (!connection || count < 2) return NULL;
  struct datagrams *datagrams = &connection->datagrams;
  lost[0] = datagrams->lost.full;
  lost[1] = datagrams->lost.oversize;
  datagrams->lost = (struct losses){0};
  size_t size = datagrams->incoming.size;
  void *bytes;
  napi_value buffer;
  if (size == 0 || napi_create_buffer(env, size, &bytes, &buffer) != napi_ok) return NULL;
  queue_take(&datagrams->incoming, bytes, size);
  return buffer;
}

BINDING(js_escort_datagrams) {
  ARGUMENTS(2);
  struct stream *stream = object_find(to_int(env, args[0]), KIND_STREAM);
  if (!stream || !stream->connection) return NULL;
  struct datagrams *datagrams = &stream->connection->datagrams;
  ngtcp2_vec filler = to_vector(env, args[1]);
  if (filler.len == 0 || filler.len > sizeof datagrams->escort.bytes) return NULL;
  datagrams->escort.stream = stream->object.handle;
  memcpy(datagrams->escort.bytes, filler.base, datagrams->escort.size = filler.len);
  return NULL;
}

void export_datagrams(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("sendDatagram", js_send_datagram),
      EXPORT("takeDatagrams", js_take_datagrams),
      EXPORT("escortDatagrams", js_escort_datagrams),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
