// ngtcp2 passes credit on once it comes to half of the window first announced. With a large one, stalled streams that
// held the other half would stop all the rest. So the announced windows are small, and the real ones are kept here.
#include "window.h"

// At 200 ms the largest carries about 250 Mbit/s. In a larger one, heavy loss could leave the 1,000 gaps at which
// ngtcp2 gives a connection up.
enum { FIRST_WINDOW = 128 * 1024, STEEP_UNTIL = 2 << 20, LARGEST_WINDOW = 8 << 20 };

static uint64_t first_connection_window(const struct connection *connection) {
  uint64_t share = connection->profile.limits.bytes / 16;
  return share < 8 * FIRST_WINDOW ? share : 8 * FIRST_WINDOW;
}

void window_announce(const struct connection *connection, ngtcp2_transport_params *params) {
  params->initial_max_data = first_connection_window(connection);
  params->initial_max_stream_data_bidi_local = FIRST_WINDOW;
  params->initial_max_stream_data_bidi_remote = FIRST_WINDOW;
  params->initial_max_stream_data_uni = FIRST_WINDOW;
}

void window_open(struct connection *connection) {
  uint64_t rest = connection->profile.limits.bytes - first_connection_window(connection);
  ngtcp2_conn_extend_max_offset(connection->quic, rest);
}

void window_discard(struct connection *connection, size_t size) {
  connection->unread -= size;
  connection->uncredited += size;
  if (connection->uncredited < connection->profile.limits.bytes / 16) return;
  ngtcp2_conn_extend_max_offset(connection->quic, connection->uncredited);
  connection->uncredited = 0;
  connection_wake(connection);
}

// Asked each time half of the window has been read.
static uint64_t next_window(const struct stream *stream) {
  const struct connection *connection = stream->connection;
  ngtcp2_conn_info path;
  ngtcp2_conn_get_conn_info(connection->quic, &path);
  uint64_t window = stream->window, taken = now - stream->epoch_start, room = connection->profile.limits.bytes;
  // A round trip can be shorter than a turn of a busy event loop.
  uint64_t round_trip = path.smoothed_rtt + NGTCP2_MILLISECONDS;
  if (connection->unread > room / 4 || taken > 32 * round_trip) return window > FIRST_WINDOW ? window / 2 : window;
  uint64_t larger = window * (window < STEEP_UNTIL ? 4 : 2);
  return taken < 2 * round_trip && larger <= LARGEST_WINDOW && larger <= room / 8 ? larger : window;
}

void window_consume(struct stream *stream, size_t size) {
  window_discard(stream->connection, size);
  if (stream->reading != FLOWING) return;
  if (!stream->window) stream->window = FIRST_WINDOW, stream->epoch_start = now;
  stream->uncredited += size;
  stream->epoch_bytes += size;
  if (stream->epoch_bytes >= stream->window / 2) {
    uint64_t window = next_window(stream);
    // Credit cannot be taken back, so a window shrinks by withholding it.
    stream->uncredited += (int64_t)window - (int64_t)stream->window;
    stream->window = window;
    stream->epoch_start = now;
    stream->epoch_bytes = 0;
  }
  if (stream->uncredited < (int64_t)stream->window / 8) return;
  ngtcp2_conn_extend_max_stream_offset(stream->connection->quic, stream->id, stream->uncredited);
  stream->uncredited = 0;
  connection_wake(stream->connection);
}

void window_make_room(struct connection *connection) {
  if (connection->unread < connection->profile.limits.bytes / 4 * 3) return;
  struct stream *fullest = NULL;
  EACH(link, &connection->streams) {
    struct stream *stream = OWNER(link, struct stream, in_connection);
    if (stream->incoming.size > (fullest ? fullest->incoming.size : FIRST_WINDOW)) fullest = stream;
  }
  if (!fullest) return;
  stream_cut_writing(fullest, connection->profile.reset_code, CUT_FOR_ROOM);
  stream_cut_reading(fullest, connection->profile.reset_code, CUT_FOR_ROOM);
}
