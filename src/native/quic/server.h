// A listening socket: finds each packet's connection, and decides which newcomers get one.
#pragma once
#include "connection.h"

enum { SECRET_BYTES = 32 };

struct rate {
  uint64_t since;
  unsigned count;
};

// Counts one more, and says whether that is within `limit` for this tenth of a second.
static inline bool rate_allows(struct rate *rate, unsigned limit) {
  if (now - rate->since > 100 * NGTCP2_MILLISECONDS) *rate = (struct rate){now, 0};
  return rate->count++ < limit;
}

struct server {
  struct object object;
  struct udp udp;
  struct profile profile;
  struct credentials *credentials;
  // The second outlives a restart, so that the old process's clients believe the new one's stateless resets.
  uint8_t retry_secret[SECRET_BYTES], reset_secret[SECRET_BYTES];
  // A tree from tsearch(3): clients choose their first IDs, and could fill one bucket of a hash table.
  void *ids;
  // Oldest first. Those in their handshake are strangers too.
  struct link strangers, trusted;
  unsigned handshakes, stranger_count, count, max_strangers, max_count;
  bool accepting;
  // Of answers that belong to no connection, and of handshakes with addresses that may be forged.
  struct rate replies, unproven;
};

// Returns NULL and sets errno if it fails. `server_set_identity` must follow.
struct server *server_open(const struct endpoint *at, const struct profile *profile, unsigned max_strangers,
                           unsigned max_count);
void server_set_identity(struct server *server, struct credentials *credentials, gnutls_datum_t key);
// Ends the connections that are left, and frees the server.
void server_close(struct server *server);

// For its connections.
bool server_issue_id(struct connection *connection, ngtcp2_cid *id, uint8_t *reset_token);
void server_retire_id(struct connection *connection, const ngtcp2_cid *id);
void server_trust(struct connection *connection);
void server_remove(struct connection *connection);

// replies.c: answers that leave nothing behind. None is larger than the packet that it answers.
void reply_version(struct server *server, const ngtcp2_path *path, const ngtcp2_version_cid *header);
void reply_retry(struct server *server, const ngtcp2_path *path, const ngtcp2_pkt_hd *header);
void reply_refusal(struct server *server, const ngtcp2_path *path, const ngtcp2_pkt_hd *header, uint64_t code);
void reply_reset(struct server *server, const ngtcp2_path *path, const ngtcp2_cid *id, size_t size);
