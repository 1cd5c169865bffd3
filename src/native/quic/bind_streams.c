// Streams as TypeScript sees them.
#include "stream.h"
#include "values.h"

enum { READ_BYTES = 256 * 1024 };

// Takes the arguments, of which the first is the handle.
#define STREAM_ARGUMENTS(count)                                           \
  ARGUMENTS(count);                                                       \
  struct stream *stream = object_find(to_int(env, args[0]), KIND_STREAM); \
  if (!stream) return from_int(env, CUT_HERE)

BINDING(js_open) {
  ARGUMENTS(2);
  struct connection *connection = object_find(to_int(env, args[0]), KIND_CONNECTION);
  if (!connection || !connection->quic) return from_int(env, -1);
  struct stream *stream = stream_open(connection, to_int(env, args[1]));
  return from_int(env, stream ? stream->object.handle : 0);
}

BINDING(js_id) {
  STREAM_ARGUMENTS(1);
  return from_wide(env, stream->id);
}

BINDING(js_read) {
  STREAM_ARGUMENTS(1);
  size_t size = stream->incoming.size < READ_BYTES ? stream->incoming.size : READ_BYTES;
  stream->wants_read = size == 0;
  if (size == 0) return from_int(env, stream->reading);
  void *bytes;
  napi_value buffer;
  if (napi_create_buffer(env, size, &bytes, &buffer) != napi_ok) return from_int(env, CUT_FOR_ROOM);
  clock_update();
  stream_read(stream, bytes, size);
  return buffer;
}

BINDING(js_write) {
  STREAM_ARGUMENTS(2);
  if (stream->writing == FINISHED) return from_int(env, FINISHED);
  size_t size;
  const uint8_t *bytes = to_array(env, args[1], &size);
  stream_write(stream, bytes, size);
  return from_int(env, stream_write_state(stream));
}

BINDING(js_write_state) {
  STREAM_ARGUMENTS(1);
  return from_int(env, stream_write_state(stream));
}

BINDING(js_peer_code) {
  STREAM_ARGUMENTS(2);
  return from_wide(env, to_int(env, args[1]) ? stream->write_code : stream->read_code);
}

BINDING(js_announce) {
  STREAM_ARGUMENTS(1);
  stream_announce(stream);
  return NULL;
}

BINDING(js_end) {
  STREAM_ARGUMENTS(1);
  stream_end(stream);
  return NULL;
}

BINDING(js_reset_writing) {
  STREAM_ARGUMENTS(2);
  stream_cut_writing(stream, to_code(env, args[1]), CUT_HERE);
  return NULL;
}

BINDING(js_stop_reading) {
  STREAM_ARGUMENTS(2);
  stream_cut_reading(stream, to_code(env, args[1]), CUT_HERE);
  return NULL;
}

BINDING(js_release_stream) {
  STREAM_ARGUMENTS(2);
  clock_update();
  stream_end(stream);
  stream_cut_reading(stream, to_code(env, args[1]), CUT_HERE);
  stream_release(stream);
  return NULL;
}

void export_streams(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("open", js_open),
      EXPORT("id", js_id),
      EXPORT("read", js_read),
      EXPORT("write", js_write),
      EXPORT("writeState", js_write_state),
      EXPORT("peerCode", js_peer_code),
      EXPORT("announce", js_announce),
      EXPORT("end", js_end),
      EXPORT("resetWriting", js_reset_writing),
      EXPORT("stopReading", js_stop_reading),
      EXPORT("releaseStream", js_release_stream),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
