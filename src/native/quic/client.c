#include <errno.h>
#include <stdlib.h>

#include "connection.h"

static void on_packet(struct udp *udp, const ngtcp2_path *path, const uint8_t *bytes, size_t size) {
  connection_receive(OWNER(udp, struct connection, own_udp), path, bytes, size);
}

// ICMP can be forged, so it ends only a handshake. Later it just shortens the wait for an answer.
static void on_error(struct udp *udp, int error) {
  struct connection *connection = OWNER(udp, struct connection, own_udp);
  if (error == EMSGSIZE || error == ENOBUFS) return;
  if (!connection->established) connection->code = error;
  else if (error == ECONNREFUSED) connection->refused = true;
  else return;
  connection_wake(connection);
}

struct connection *connection_dial(const struct endpoint *to, int mark, const struct profile *profile,
                                   struct credentials *credentials, struct expectation *expected) {
  ngtcp2_settings settings;
  ngtcp2_transport_params params;
  struct connection *connection = connection_new(profile, &settings, &params);
  if (!connection) return free(expected), errno = ENOMEM, NULL;
  connection->tls.expected = expected;
  connection->mark = mark;
  connection->object.known = true;
  struct udp *udp = connection->udp = &connection->own_udp;
  udp->on_packet = on_packet;
  udp->on_error = on_error;
  int error = udp_connect(udp, to, mark);
  if (!error) {
    ngtcp2_cid theirs = {.datalen = 2 * ID_BYTES}, ours = {.datalen = ID_BYTES};
    fill_random(theirs.data, theirs.datalen);
    fill_random(ours.data, ours.datalen);
    ngtcp2_path path = udp_path(udp);
    ngtcp2_conn *quic;
    if (ngtcp2_conn_client_new(&quic, &theirs, &ours, &path, NGTCP2_PROTO_VER_V1, connection_callbacks(), &settings,
                               &params, &connection->allocator, connection) == 0) {
      connection->quic = quic;
      if (connection_start(connection, credentials)) return connection;
    }
  }
  connection_release(connection);
  errno = error ? error : ENOMEM;
  return NULL;
}
