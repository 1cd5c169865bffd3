// How much the peer may send: credit follows what has been read, and a stream's window follows its speed.
#pragma once
#include "stream.h"

void window_announce(const struct connection *connection, ngtcp2_transport_params *params);
// After the handshake.
void window_open(struct connection *connection);
void window_consume(struct stream *stream, size_t size);
void window_discard(struct connection *connection, size_t size);
// If unread bytes have all but filled the connection's window, resets the stream that holds most.
void window_make_room(struct connection *connection);
