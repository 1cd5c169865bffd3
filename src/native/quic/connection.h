// One QUIC connection, in either role: its life (connection.c), what ngtcp2 tells it (callbacks.c) and what it sends
// (sender.c).
#pragma once
#include "datagrams.h"
#include "object.h"
#include "timers.h"
#include "tls.h"
#include "udp.h"

enum { ID_BYTES = 8 };
// Ethernet's 1500 bytes, less IPv6 and UDP headers.
enum { PACKET_BYTES = 1452 };

// Keep in step with net/quic/endings.ts, which says what each means.
enum ending {
  STILL_OPEN,
  ENDED_HERE,
  ENDED_BY_APPLICATION,
  ENDED_BY_TRANSPORT,
  ENDED_FORGOTTEN,
  ENDED_SILENT,
  ENDED_UNANSWERED,
  ENDED_SYSTEM,
  ENDED_CERTIFICATE,
  ENDED_TLS,
  ENDED_PROTOCOL,
  ENDED_DISPLACED,
};

// net/quic/types.ts describes the fields of these two.
struct limits {
  uint64_t streams, bytes;
};

struct profile {
  char alpn[ALPN_BYTES];
  enum cipher cipher;
  struct limits limits;
  uint64_t one_way_streams, reset_code;
  ngtcp2_duration idle, patience;
  bool datagrams;
};

struct connection {
  struct object object;
  // NULL once the connection has ended. Then only `ending`, `code` and `text` mean anything.
  ngtcp2_conn *quic;
  struct tls tls;
  struct profile profile;
  struct timer timer;
  struct link in_pending;
  bool established;

  // A client has a socket of its own, and a server's connections share the server's.
  struct udp *udp, own_udp;
  int mark;
  struct server *server;
  struct link in_server, ids;
  // The server's peer has yet to prove who it is.
  bool stranger;

  // All streams; those with something to send; and those of them that wait for the peer's credit.
  struct link streams, sending, blocked;
  // Bytes that have come and not been read; that have been read and not credited; that are written and not
  // acknowledged.
  uint64_t unread, uncredited, unacknowledged;
  struct datagrams datagrams;
  // What ngtcp2 has allocated.
  ngtcp2_mem allocator;
  size_t allocated;
  // What the socket had no room for.
  struct burst *held;

  // When the peer first owed an answer that has not come, and when to look at the blocked streams. Or NEVER.
  uint64_t waiting_since, review_at;
  // In this wait: ICMP has said that the peer's port is closed; the route has been looked at.
  bool refused, rerouted;
  bool closes_when_done;

  enum ending ending;
  uint64_t code;
  char text[128];
};

// For a client or a server to finish. It calls `connection_start`, or else `connection_end`.
struct connection *connection_new(const struct profile *profile, ngtcp2_settings *settings,
                                  ngtcp2_transport_params *params);
bool connection_start(struct connection *connection, struct credentials *credentials);
// Takes `expected` over. Returns NULL and sets errno if it fails.
struct connection *connection_dial(const struct endpoint *to, int mark, const struct profile *profile,
                                   struct credentials *credentials, struct expectation *expected);
// Returns ngtcp2's status. After any but 0 the connection has ended.
int connection_receive(struct connection *connection, const ngtcp2_path *path, const uint8_t *bytes, size_t size);
void connection_raise_limits(struct connection *connection, struct limits limits);

// These end the connection, and free it unless TypeScript knows it. Only the first does not tell the peer.
void connection_end(struct connection *connection, enum ending ending, uint64_t code, const char *text);
void connection_close(struct connection *connection, enum ending ending, const ngtcp2_ccerr *error, const char *text);
void connection_fail(struct connection *connection, int status);
void connection_release(struct connection *connection);

// callbacks.c
const ngtcp2_callbacks *connection_callbacks(void);
// Counts the packets that were decrypted, of all connections.
extern unsigned authentic_packets;

// sender.c
// Has the connection served before the event loop next waits.
void connection_wake(struct connection *connection);
// Serves each connection that is woken or whose time has come.
void connections_serve(void);
bool connections_are_woken(void);
// Returns ngtcp2's status.
int connection_send(struct connection *connection);
