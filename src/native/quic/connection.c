#include "connection.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#include "server.h"
#include "stream.h"
#include "window.h"

// What ngtcp2 may allocate on top of the bytes in the limits.
enum { BASE_ALLOWANCE = 256 * 1024, STREAM_ALLOWANCE = 16 * 1024 };

static void *counted(void *memory, void *connection) {
  ((struct connection *)connection)->allocated += malloc_usable_size(memory);
  return memory;
}

static void *count_malloc(size_t size, void *connection) { return counted(malloc(size), connection); }

static void *count_calloc(size_t count, size_t size, void *connection) {
  return counted(calloc(count, size), connection);
}

static void count_free(void *memory, void *connection) {
  ((struct connection *)connection)->allocated -= malloc_usable_size(memory);
  free(memory);
}

static void *count_realloc(void *memory, size_t size, void *connection) {
  size_t before = malloc_usable_size(memory);
  void *moved = realloc(memory, size);
  if (moved) ((struct connection *)connection)->allocated -= before;
  return counted(moved, connection);
}

static ngtcp2_conn *quic_of(ngtcp2_crypto_conn_ref *reference) {
  return OWNER(reference, struct connection, tls.reference)->quic;
}

struct connection *connection_new(const struct profile *profile, ngtcp2_settings *settings,
                                  ngtcp2_transport_params *params) {
  struct connection *connection = malloc(sizeof *connection);
  if (!connection) return NULL;
  *connection = (struct connection){
      .profile = *profile,
      .tls.reference.get_conn = quic_of,
      .own_udp.fd = -1,
      .allocator = {connection, count_malloc, count_free, count_calloc, count_realloc},
      .waiting_since = NEVER,
      .review_at = NEVER,
  };
  list_init(&connection->ids);
  list_init(&connection->streams);
  list_init(&connection->sending);
  list_init(&connection->blocked);
  if (!object_register(&connection->object, KIND_CONNECTION) || !timer_add(&connection->timer)) {
    connection_release(connection);
    return NULL;
  }

  ngtcp2_settings_default(settings);
  settings->initial_ts = now;
  settings->initial_rtt = 150 * NGTCP2_MILLISECONDS;
  settings->handshake_timeout = 10 * NGTCP2_SECONDS;
  // Cubic takes every loss for congestion, and crawls on a long path that loses one packet in a hundred.
  settings->cc_algo = NGTCP2_CC_ALGO_BBR;
  ngtcp2_transport_params_default(params);
  params->max_idle_timeout = profile->idle;
  params->initial_max_streams_bidi = profile->limits.streams;
  params->initial_max_streams_uni = profile->one_way_streams;
  params->active_connection_id_limit = 4;
  params->max_datagram_frame_size = profile->datagrams ? UINT16_MAX : 0;
  window_announce(connection, params);
  return connection;
}

bool connection_start(struct connection *connection, struct credentials *credentials) {
  if (!tls_start(&connection->tls, credentials, connection->profile.alpn, connection->profile.cipher)) return false;
  ngtcp2_conn_set_tls_native_handle(connection->quic, connection->tls.session);
  connection_wake(connection);
  return true;
}

int connection_receive(struct connection *connection, const ngtcp2_path *path, const uint8_t *bytes, size_t size) {
  unsigned before = authentic_packets;
  bool was_established = connection->established;
  int status = ngtcp2_conn_read_pkt(connection->quic, path, NULL, bytes, size, now);
  // ngtcp2 1.x loses the resets that are queued before a client's last handshake packet, so that goes first.
  if (status == 0 && connection->established && !was_established && !connection->server) {
    status = connection_send(connection);
  }
  const struct limits *limits = &connection->profile.limits;
  // Flow control does not bound all that a peer can make ngtcp2 keep: gaps and unacknowledged answers, for example.
  if (status == 0 && connection->allocated > BASE_ALLOWANCE + limits->bytes + limits->streams * STREAM_ALLOWANCE) {
    status = NGTCP2_ERR_NOMEM;
  }
  if (status != 0) return connection_fail(connection, status), status;
  if (authentic_packets != before) {
    // A jammed connection hears its peer and can say nothing, so it must end as a silent one does.
    if (!datagrams_may_jam(connection)) connection->waiting_since = NEVER;
    connection->refused = connection->rerouted = false;
    streams_plan_review(connection);
  }
  connection_wake(connection);
  return 0;
}

void connection_raise_limits(struct connection *connection, struct limits limits) {
  struct limits *old = &connection->profile.limits;
  if (limits.streams > old->streams) {
    ngtcp2_conn_extend_max_streams_bidi(connection->quic, limits.streams - old->streams);
    old->streams = limits.streams;
  }
  if (limits.bytes > old->bytes) {
    ngtcp2_conn_extend_max_offset(connection->quic, limits.bytes - old->bytes);
    old->bytes = limits.bytes;
  }
  if (connection->server) server_trust(connection);
  connection_wake(connection);
}

static void dismantle(struct connection *connection) {
  if (connection->quic) ngtcp2_conn_del(connection->quic);
  connection->quic = NULL;
  EACH(link, &connection->streams) stream_orphan(OWNER(link, struct stream, in_connection));
  if (connection->server) server_remove(connection);
  datagrams_clear(&connection->datagrams);
  tls_end(&connection->tls);
  udp_close(&connection->own_udp);
  timer_remove(&connection->timer);
  list_remove(&connection->in_pending);
  free(connection->held);
  connection->held = NULL;
}

void connection_release(struct connection *connection) {
  dismantle(connection);
  object_forget(&connection->object);
  free(connection);
}

void connection_end(struct connection *connection, enum ending ending, uint64_t code, const char *text) {
  if (!connection->object.known) return connection_release(connection);
  connection->ending = ending;
  connection->code = code;
  snprintf(connection->text, sizeof connection->text, "%s", text ? text : "");
  news_post(&connection->object, NEWS_CLOSED);
  dismantle(connection);
}

// The packet is sent once. If it is lost, the peer's next one draws a stateless reset or an ICMP error.
void connection_close(struct connection *connection, enum ending ending, const ngtcp2_ccerr *error, const char *text) {
  uint8_t packet[NGTCP2_MAX_UDP_PAYLOAD_SIZE];
  ngtcp2_path_storage route;
  ngtcp2_path_storage_zero(&route);
  ngtcp2_ssize size =
      ngtcp2_conn_write_connection_close(connection->quic, &route.path, NULL, packet, sizeof packet, error, now);
  if (size > 0) udp_send(connection->udp, &route.path, packet, size, size);
  connection_end(connection, ending, error->error_code, text);
}

static void end_as_peer_said(struct connection *connection) {
  if (connection->ending == ENDED_FORGOTTEN) return connection_end(connection, ENDED_FORGOTTEN, 0, NULL);
  ngtcp2_ccerr error = peer_close_error(connection->quic);
  char reason[sizeof connection->text] = "";
  for (size_t i = 0; i < error.reasonlen && i < sizeof reason - 1; i++) {
    reason[i] = error.reason[i] >= ' ' && error.reason[i] <= '~' ? error.reason[i] : '?';
  }
  bool application = error.type == NGTCP2_CCERR_TYPE_APPLICATION;
  connection_end(connection, application ? ENDED_BY_APPLICATION : ENDED_BY_TRANSPORT, error.error_code, reason);
}

void connection_fail(struct connection *connection, int status) {
  ngtcp2_ccerr error = {0};
  const char *refusal = connection->tls.refusal;
  uint8_t alert = ngtcp2_conn_get_tls_alert(connection->quic);
  switch (status) {
    case NGTCP2_ERR_DRAINING:
      return end_as_peer_said(connection);
    case NGTCP2_ERR_IDLE_CLOSE:
    case NGTCP2_ERR_HANDSHAKE_TIMEOUT:
      return connection_end(connection, connection->established ? ENDED_SILENT : ENDED_UNANSWERED, 0, NULL);
    case NGTCP2_ERR_RETRY:
    case NGTCP2_ERR_DROP_CONN:
    case NGTCP2_ERR_RECV_VERSION_NEGOTIATION:
      return connection_end(connection, ENDED_PROTOCOL, 0, ngtcp2_strerror(status));
  }
  if (status == NGTCP2_ERR_CRYPTO || alert) {
    ngtcp2_ccerr_set_tls_alert(&error, alert ? alert : GNUTLS_A_INTERNAL_ERROR, NULL, 0);
    return connection_close(connection, refusal ? ENDED_CERTIFICATE : ENDED_TLS, &error, refusal);
  }
  ngtcp2_ccerr_set_liberr(&error, status, NULL, 0);
  connection_close(connection, ENDED_PROTOCOL, &error, ngtcp2_strerror(status));
}
