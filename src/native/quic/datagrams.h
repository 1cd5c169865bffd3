// A connection's datagrams (RFC 9221). Those to send wait in lanes that take turns, so a flood delays only its own.
#pragma once
#include "list.h"
#include "queue.h"

struct connection;
struct lanes;

// Starts zeroed.
struct datagrams {
  // Each has its size before it, in two bytes, the low one first.
  struct queue incoming;
  // NULL until one is sent.
  struct lanes *lanes;
  // Since TypeScript last asked.
  struct losses {
    uint32_t full, oversize;
  } lost;
  // The last thing sent was a datagram rather than part of a stream.
  bool had_turn;
  // See `datagrams_escort`.
  struct {
    int32_t stream;
    uint8_t bytes[32];
    size_t size;
  } escort;
};

// Copies the two parts as one datagram. False if the peer takes none so large, or no packet on this path would.
bool datagrams_send(struct connection *connection, unsigned lane, ngtcp2_vec head, ngtcp2_vec payload);
void datagrams_on_received(struct connection *connection, const uint8_t *bytes, size_t size);
void datagrams_clear(struct datagrams *datagrams);

// For the sender. These two come before a packet is begun; the second gives the size of the largest that may go in it.
void datagrams_escort(struct connection *connection);
size_t datagrams_room(struct connection *connection);
// Points at the next, having dropped any above `room`. False if there is none.
bool datagrams_peek(struct connection *connection, size_t room, ngtcp2_vec *next);
void datagrams_on_sent(struct datagrams *datagrams);
// Whether lost datagrams may have shut the congestion window for good.
bool datagrams_may_jam(struct connection *connection);
