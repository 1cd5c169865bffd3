// Credentials, servers and connections as TypeScript sees them.
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "loop.h"
#include "server.h"
#include "values.h"

// Each takes the arguments, of which the first is the handle.
#define SERVER_ARGUMENTS(count)                                           \
  ARGUMENTS(count);                                                       \
  struct server *server = object_find(to_int(env, args[0]), KIND_SERVER); \
  if (!server) return NULL
#define CONNECTION_ARGUMENTS(count)                                                   \
  ARGUMENTS(count);                                                                   \
  struct connection *connection = object_find(to_int(env, args[0]), KIND_CONNECTION); \
  if (!connection) return NULL

static gnutls_datum_t to_datum(napi_env env, napi_value value) {
  size_t size;
  unsigned char *bytes = to_array(env, value, &size);
  return (gnutls_datum_t){bytes, size};
}

static struct credentials *to_credentials(napi_env env, napi_value value) {
  void *credentials = NULL;
  napi_get_value_external(env, value, &credentials);
  return credentials;
}

static struct limits to_limits(napi_env env, napi_value value) {
  return (struct limits){to_wide(env, field(env, value, "streams")), to_wide(env, field(env, value, "bytes"))};
}

static struct profile to_profile(napi_env env, napi_value value) {
  struct profile profile = {
      .limits = to_limits(env, field(env, value, "limits")),
      .one_way_streams = to_wide(env, field(env, value, "oneWayStreams")),
      .reset_code = to_code(env, field(env, value, "resetCode")),
      .idle = to_wide(env, field(env, value, "idleMs")) * NGTCP2_MILLISECONDS,
      .patience = to_wide(env, field(env, value, "patienceMs")) * NGTCP2_MILLISECONDS,
      .cipher = to_int(env, field(env, value, "cipher")),
      .datagrams = to_int(env, field(env, value, "datagrams")),
  };
  napi_get_value_string_latin1(env, field(env, value, "alpn"), profile.alpn, sizeof profile.alpn, NULL);
  return profile;
}

static napi_value from_address(napi_env env, const void *address) {
  struct endpoint endpoint = endpoint_from_kernel(address);
  napi_value words[5] = {[4] = from_int(env, endpoint.port)};
  for (int i = 0; i < 4; i++) words[i] = from_int(env, endpoint.words[i]);
  return from_list(env, words, 5);
}

static void on_collected(napi_env env, void *credentials, void *hint) { credentials_release(credentials); }

BINDING(js_credentials) {
  ARGUMENTS(4);
  struct credentials *credentials;
  int status = credentials_new(&credentials, to_int(env, args[0]), to_datum(env, args[1]), to_datum(env, args[2]),
                               to_datum(env, args[3]));
  if (status < 0) return from_text(env, gnutls_strerror(status), NAPI_AUTO_LENGTH);
  napi_value result = NULL;
  napi_create_external(env, credentials, on_collected, NULL, &result);
  return result;
}

BINDING(js_listen) {
  ARGUMENTS(8);
  struct endpoint at = to_endpoint(env, args);
  struct profile profile = to_profile(env, args[5]);
  struct server *server = server_open(&at, &profile, to_int(env, args[6]), to_int(env, args[7]));
  int32_t result = server ? server->object.handle : -errno;
  loop_update_liveness();
  return from_int(env, result);
}

BINDING(js_set_identity) {
  SERVER_ARGUMENTS(3);
  server_set_identity(server, to_credentials(env, args[1]), to_datum(env, args[2]));
  return NULL;
}

BINDING(js_listening_at) {
  SERVER_ARGUMENTS(1);
  return from_address(env, &server->udp.local);
}

BINDING(js_stop_accepting) {
  SERVER_ARGUMENTS(1);
  server->accepting = false;
  return NULL;
}

BINDING(js_close_server) {
  SERVER_ARGUMENTS(1);
  clock_update();
  server_close(server);
  loop_update_liveness();
  return NULL;
}

BINDING(js_connect) {
  ARGUMENTS(12);
  struct endpoint to = to_endpoint(env, args);
  struct profile profile = to_profile(env, args[5]);
  gnutls_datum_t pins = to_datum(env, args[10]);
  struct expectation *expected = calloc(1, sizeof *expected + pins.size);
  if (!expected) return from_int(env, -ENOMEM);
  napi_get_value_string_latin1(env, args[8], expected->name, sizeof expected->name, NULL);
  expected->name_is_address = to_int(env, args[9]);
  expected->accepts_any = to_int(env, args[11]) == 1;
  expected->pin_count = pins.size / PIN_BYTES;
  if (pins.size > 0) memcpy(expected->pins, pins.data, pins.size);
  clock_update();
  struct connection *connection =
      connection_dial(&to, to_int(env, args[6]), &profile, to_credentials(env, args[7]), expected);
  int32_t result = connection ? connection->object.handle : -errno;
  loop_update_liveness();
  return from_int(env, result);
}

BINDING(js_describe) {
  CONNECTION_ARGUMENTS(1);
  if (!connection->quic) return NULL;
  const ngtcp2_path *path = ngtcp2_conn_get_path(connection->quic);
  gnutls_datum_t protocol = tls_protocol(&connection->tls);
  napi_value items[] = {from_address(env, path->local.addr), from_address(env, path->remote.addr),
                        from_text(env, (char *)protocol.data, protocol.size)};
  return from_list(env, items, 3);
}

BINDING(js_streams_left) {
  CONNECTION_ARGUMENTS(1);
  return from_wide(env, connection->quic ? ngtcp2_conn_get_streams_bidi_left(connection->quic) : 0);
}

BINDING(js_unanswered_ms) {
  CONNECTION_ARGUMENTS(1);
  clock_update();
  uint64_t since = connection->waiting_since;
  return from_wide(env, since < now ? (now - since) / NGTCP2_MILLISECONDS : 0);
}

BINDING(js_raise_limits) {
  CONNECTION_ARGUMENTS(2);
  if (connection->quic) connection_raise_limits(connection, to_limits(env, args[1]));
  return NULL;
}

BINDING(js_close) {
  CONNECTION_ARGUMENTS(3);
  if (!connection->quic) return NULL;
  char reason[sizeof connection->text] = "";
  napi_get_value_string_utf8(env, args[2], reason, sizeof reason, NULL);
  clock_update();
  // Last words, such as a GOAWAY, go first.
  int status = connection->established ? connection_send(connection) : 0;
  ngtcp2_ccerr error = {0};
  ngtcp2_ccerr_set_application_error(&error, to_code(env, args[1]), (uint8_t *)reason, strlen(reason));
  if (status == 0) connection_close(connection, ENDED_HERE, &error, NULL);
  else connection_fail(connection, status);
  return NULL;
}

BINDING(js_close_when_done) {
  CONNECTION_ARGUMENTS(2);
  if (!connection->quic) return NULL;
  connection->closes_when_done = true;
  connection->code = to_code(env, args[1]);
  connection_wake(connection);
  return NULL;
}

BINDING(js_release_connection) {
  CONNECTION_ARGUMENTS(1);
  napi_value items[] = {from_int(env, connection->ending), from_wide(env, connection->code),
                        from_text(env, connection->text, NAPI_AUTO_LENGTH)};
  connection_release(connection);
  loop_update_liveness();
  return from_list(env, items, 3);
}

void export_connections(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("credentials", js_credentials),
      EXPORT("listen", js_listen),
      EXPORT("setIdentity", js_set_identity),
      EXPORT("listeningAt", js_listening_at),
      EXPORT("stopAccepting", js_stop_accepting),
      EXPORT("closeServer", js_close_server),
      EXPORT("connect", js_connect),
      EXPORT("describe", js_describe),
      EXPORT("streamsLeft", js_streams_left),
      EXPORT("unansweredMs", js_unanswered_ms),
      EXPORT("raiseLimits", js_raise_limits),
      EXPORT("close", js_close),
      EXPORT("closeWhenDone", js_close_when_done),
      EXPORT("releaseConnection", js_release_connection),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
