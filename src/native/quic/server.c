#include "server.h"

#include <errno.h>
#include <gnutls/crypto.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// With this many handshakes under way or just begun, a newcomer must first show that it receives at its address. A
// network with CROWD strangers makes room for its own newcomers.
enum { HANDSHAKES_ON_TRUST = 16, CROWD = 8, LONG_HEADER = 0x80 };
static const ngtcp2_duration RETRY_LIFE = 10 * NGTCP2_SECONDS;

struct id_entry {
  // First, so that an ID can stand for an entry in a search.
  ngtcp2_cid id;
  struct connection *connection;
  struct link in_connection;
};

static int compare_ids(const void *left, const void *right) {
  const ngtcp2_cid *a = left, *b = right;
  return a->datalen == b->datalen ? memcmp(a->data, b->data, a->datalen) : (int)a->datalen - (int)b->datalen;
}

static struct id_entry *find(struct server *server, const ngtcp2_cid *id) {
  struct id_entry **found = tfind(id, &server->ids, compare_ids);
  return found ? *found : NULL;
}

static bool add_id(struct connection *connection, const ngtcp2_cid *id) {
  struct id_entry *entry = malloc(sizeof *entry);
  if (!entry) return false;
  *entry = (struct id_entry){.id = *id, .connection = connection};
  struct id_entry **placed = tsearch(entry, &connection->server->ids, compare_ids);
  if (!placed || *placed != entry) return free(entry), false;
  list_append(&connection->ids, &entry->in_connection);
  return true;
}

static void remove_id(struct id_entry *entry) {
  tdelete(entry, &entry->connection->server->ids, compare_ids);
  list_remove(&entry->in_connection);
  free(entry);
}

bool server_issue_id(struct connection *connection, ngtcp2_cid *id, uint8_t *reset_token) {
  fill_random(id->data, id->datalen = ID_BYTES);
  const uint8_t *secret = connection->server->reset_secret;
  return ngtcp2_crypto_generate_stateless_reset_token(reset_token, secret, SECRET_BYTES, id) == 0 &&
         add_id(connection, id);
}

void server_retire_id(struct connection *connection, const ngtcp2_cid *id) {
  struct id_entry *entry = find(connection->server, id);
  if (entry && entry->connection == connection) remove_id(entry);
}

void server_trust(struct connection *connection) {
  connection->server->stranger_count -= connection->stranger;
  connection->stranger = false;
  list_remove(&connection->in_server);
  list_append(&connection->server->trusted, &connection->in_server);
}

void server_remove(struct connection *connection) {
  struct server *server = connection->server;
  EACH(link, &connection->ids) remove_id(OWNER(link, struct id_entry, in_connection));
  list_remove(&connection->in_server);
  server->handshakes -= !connection->established;
  server->stranger_count -= connection->stranger;
  server->count--;
  connection->server = NULL;
}

static void turn_away(struct link *in_server, enum ending ending) {
  ngtcp2_ccerr error = {0};
  ngtcp2_ccerr_set_transport_error(&error, NGTCP2_CONNECTION_REFUSED, NULL, 0);
  connection_close(OWNER(in_server, struct connection, in_server), ending, &error, NULL);
}

// An IPv4 address, or an IPv6 /64.
static struct endpoint network_of(struct link *in_server) {
  const ngtcp2_path *path = ngtcp2_conn_get_path(OWNER(in_server, struct connection, in_server)->quic);
  struct endpoint network = endpoint_from_kernel((union kernel_address *)path->remote.addr);
  if (!endpoint_is_ipv4(&network)) network.words[2] = network.words[3] = 0;
  network.port = 0;
  return network;
}

static void make_room(struct server *server) {
  struct endpoint newcomer = network_of(server->strangers.previous);
  struct link *oldest_neighbour = NULL;
  int neighbours = 0;
  EACH(link, &server->strangers) {
    struct endpoint network = network_of(link);
    if (endpoint_equals(&network, &newcomer) && neighbours++ == 0) oldest_neighbour = link;
  }
  turn_away(neighbours > CROWD ? oldest_neighbour : server->strangers.next, ENDED_DISPLACED);
}

// `original` is the ID from before a Retry, or NULL.
static struct connection *admit(struct server *server, const ngtcp2_path *path, const ngtcp2_pkt_hd *header,
                                const ngtcp2_cid *original) {
  ngtcp2_settings settings;
  ngtcp2_transport_params params;
  struct connection *connection = connection_new(&server->profile, &settings, &params);
  if (!connection) return NULL;
  connection->server = server;
  connection->udp = &server->udp;
  connection->stranger = true;
  list_append(&server->strangers, &connection->in_server);
  server->handshakes++, server->stranger_count++, server->count++;

  params.original_dcid = original ? *original : header->dcid;
  MARK_ORIGINAL_ID(&params);
  params.stateless_reset_token_present = 1;
  if (original) {
    params.retry_scid = header->dcid;
    params.retry_scid_present = 1;
    TOKEN_BYTES(&settings) = TOKEN_BYTES(header);
    TOKEN_SIZE(&settings) = TOKEN_SIZE(header);
  }
  ngtcp2_cid id;
  ngtcp2_conn *quic;
  if (add_id(connection, &header->dcid) && server_issue_id(connection, &id, params.stateless_reset_token) &&
      ngtcp2_conn_server_new(&quic, &header->scid, &id, path, header->version, connection_callbacks(), &settings,
                             &params, &connection->allocator, connection) == 0) {
    connection->quic = quic;
    if (connection_start(connection, server->credentials)) return connection;
  }
  connection_release(connection);
  return NULL;
}

static void greet(struct server *server, const ngtcp2_path *path, const uint8_t *bytes, size_t size) {
  ngtcp2_pkt_hd header;
  if (ngtcp2_accept(&header, bytes, size) != 0 || header.type != NGTCP2_PKT_INITIAL) return;
  if (!server->accepting || server->count - server->stranger_count >= server->max_count) {
    return reply_refusal(server, path, &header, NGTCP2_CONNECTION_REFUSED);
  }
  bool full = server->stranger_count >= server->max_strangers || server->count >= server->max_count;
  bool retried = TOKEN_SIZE(&header) > 0 && TOKEN_BYTES(&header)[0] == NGTCP2_CRYPTO_TOKEN_MAGIC_RETRY;
  ngtcp2_cid original;
  if (retried && ngtcp2_crypto_verify_retry_token(&original, TOKEN_BYTES(&header), TOKEN_SIZE(&header),
                                                  server->retry_secret, SECRET_BYTES, header.version, path->remote.addr,
                                                  path->remote.addrlen, &header.dcid, RETRY_LIFE, now) != 0) {
    return reply_refusal(server, path, &header, NGTCP2_INVALID_TOKEN);
  }
  if (!retried && header.dcid.datalen < NGTCP2_MIN_INITIAL_DCIDLEN) return;
  if (!retried &&
      (full || server->handshakes >= HANDSHAKES_ON_TRUST || !rate_allows(&server->unproven, HANDSHAKES_ON_TRUST))) {
    return reply_retry(server, path, &header);
  }
  struct connection *connection = admit(server, path, &header, retried ? &original : NULL);
  if (!connection) return;
  int status = connection_receive(connection, path, bytes, size);
  if (status == NGTCP2_ERR_RETRY) reply_retry(server, path, &header);
  else if (status == 0 && full) make_room(server);
}

static void on_packet(struct udp *udp, const ngtcp2_path *path, const uint8_t *bytes, size_t size) {
  struct server *server = OWNER(udp, struct server, udp);
  ngtcp2_version_cid header;
  int status = ngtcp2_pkt_decode_version_cid(&header, bytes, size, ID_BYTES);
  if (status != 0 && status != NGTCP2_ERR_VERSION_NEGOTIATION) return;
  bool is_long = bytes[0] & LONG_HEADER;
  if (is_long && header.version != NGTCP2_PROTO_VER_V1) {
    if (header.version != 0 && size >= NGTCP2_MAX_UDP_PAYLOAD_SIZE) reply_version(server, path, &header);
    return;
  }
  if (status != 0 || header.dcidlen > NGTCP2_MAX_CIDLEN) return;
  ngtcp2_cid id;
  ngtcp2_cid_init(&id, header.dcid, header.dcidlen);
  struct id_entry *entry = find(server, &id);
  if (entry) connection_receive(entry->connection, path, bytes, size);
  else if (is_long) greet(server, path, bytes, size);
  else reply_reset(server, path, &id, size);
}

struct server *server_open(const struct endpoint *at, const struct profile *profile, unsigned max_strangers,
                           unsigned max_count) {
  struct server *server = malloc(sizeof *server);
  if (!server) return NULL;
  *server = (struct server){.udp = {.fd = -1, .on_packet = on_packet},
                            .profile = *profile,
                            .max_strangers = max_strangers,
                            .max_count = max_count,
                            .accepting = true};
  list_init(&server->strangers);
  list_init(&server->trusted);
  fill_random(server->retry_secret, SECRET_BYTES);
  int error = object_register(&server->object, KIND_SERVER) ? udp_listen(&server->udp, at) : ENOMEM;
  if (!error) return server;
  server_close(server);
  errno = error;
  return NULL;
}

void server_set_identity(struct server *server, struct credentials *credentials, gnutls_datum_t key) {
  credentials_release(server->credentials);
  server->credentials = credentials_hold(credentials);
  // Listeners that share a key must not share the secret, or one would hand out resets for the other's connections.
  struct {
    char purpose[16], host[256];
    struct endpoint at;
  } place = {"stateless reset", "", endpoint_from_kernel(&server->udp.local)};
  gethostname(place.host, sizeof place.host);
  if (gnutls_hmac_fast(GNUTLS_MAC_SHA256, key.data, key.size, &place, sizeof place, server->reset_secret) < 0) {
    fill_random(server->reset_secret, SECRET_BYTES);
  }
}

void server_close(struct server *server) {
  EACH(link, &server->strangers) turn_away(link, ENDED_HERE);
  EACH(link, &server->trusted) turn_away(link, ENDED_HERE);
  udp_close(&server->udp);
  credentials_release(server->credentials);
  object_forget(&server->object);
  free(server);
}
