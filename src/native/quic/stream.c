#include "stream.h"

#include <stdlib.h>

#include "window.h"

// A writer waits while this much is unsent. RUN_BYTES is a stream's turn when others wait.
enum { UNSENT_BYTES = 128 * 1024, UNSENT_BYTES_TO_STRANGER = 16 * 1024, RUN_BYTES = 16 * 1024 };
static const uint64_t REVIEW_DELAY = 100 * NGTCP2_MILLISECONDS;
// How long a released stream waits for a peer that takes none of its last bytes.
static const uint64_t LINGER = 60 * NGTCP2_SECONDS;

static struct stream *stream_new(struct connection *connection) {
  struct stream *stream = malloc(sizeof *stream);
  if (!stream) return NULL;
  *stream = (struct stream){.connection = connection, .read_code = NO_CODE, .write_code = NO_CODE};
  if (!object_register(&stream->object, KIND_STREAM)) return free(stream), NULL;
  list_append(&connection->streams, &stream->in_connection);
  return stream;
}

static void stream_free(struct stream *stream) {
  object_forget(&stream->object);
  list_remove(&stream->in_connection);
  queue_clear(&stream->incoming);
  free(stream);
}

struct stream *stream_open(struct connection *connection, bool one_way) {
  struct stream *stream = stream_new(connection);
  if (!stream) return NULL;
  if ((one_way ? ngtcp2_conn_open_uni_stream : ngtcp2_conn_open_bidi_stream)(connection->quic, &stream->id, stream)) {
    return stream_free(stream), NULL;
  }
  stream->object.known = true;
  if (one_way) stream->reading = FINISHED;
  return stream;
}

struct stream *stream_accept(struct connection *connection, int64_t id) {
  struct stream *stream = stream_new(connection);
  if (!stream) return NULL;
  stream->id = id;
  stream->holds_place = true;
  if (!ngtcp2_is_bidi_stream(id)) stream->writing = FINISHED, stream->end_sent = true;
  ngtcp2_conn_set_stream_user_data(connection->quic, id, stream);
  news_post(&stream->object, NEWS_OPENED);
  return stream;
}

static void tell_reader(struct stream *stream) {
  if (stream->wants_read) news_post(&stream->object, NEWS_READABLE);
  stream->wants_read = false;
}

bool stream_on_data(struct stream *stream, const uint8_t *bytes, size_t size, bool last) {
  stream->connection->unread += size;
  if (stream->reading != FLOWING) return window_discard(stream->connection, size), true;
  if (!queue_add(&stream->incoming, bytes, size)) return false;
  if (last) stream->reading = FINISHED;
  tell_reader(stream);
  return true;
}

void stream_on_reset(struct stream *stream, uint64_t code) {
  if (stream->reading != FLOWING) return;
  stream->reading = CUT_BY_PEER;
  stream->read_code = code;
  tell_reader(stream);
}

void stream_read(struct stream *stream, uint8_t *bytes, size_t size) {
  queue_take(&stream->incoming, bytes, size);
  if (stream->connection) window_consume(stream, size);
}

void stream_cut_reading(struct stream *stream, uint64_t code, enum direction why) {
  struct connection *connection = stream->connection;
  if (connection) {
    if (stream->reading == FLOWING) ngtcp2_conn_shutdown_stream_read(connection->quic, 0, stream->id, code);
    window_discard(connection, stream->incoming.size);
    connection_wake(connection);
  }
  queue_clear(&stream->incoming);
  stream->reading = why;
  tell_reader(stream);
}

static bool has_room(const struct stream *stream) {
  const struct connection *connection = stream->connection;
  const struct queue *queue = &stream->outgoing;
  // An empty queue always has room, so that no stream waits for another's acknowledgements.
  return queue->size == 0 || (queue->fresh < (connection->stranger ? UNSENT_BYTES_TO_STRANGER : UNSENT_BYTES) &&
                              connection->unacknowledged < connection->profile.limits.bytes);
}

static bool is_cut(enum direction direction) { return direction != FLOWING && direction != FINISHED; }

// Lets the peer open another in place of a released stream, once that holds nothing of weight. Waiting for ngtcp2 to
// close it would lose places: 0.12 never closes a peer's one-way stream, nor 1.11 one that was stopped with gaps in it.
static void return_place(struct stream *stream) {
  struct connection *connection = stream->connection;
  if (!connection || stream->object.handle || !stream->holds_place) return;
  bool bearable = is_cut(stream->writing) && !connection->stranger &&
                  connection->unacknowledged < connection->profile.limits.bytes / 2;
  if (stream->outgoing.size > 0 && !bearable) return;
  stream->holds_place = false;
  if (ngtcp2_is_bidi_stream(stream->id)) ngtcp2_conn_extend_max_streams_bidi(connection->quic, 1);
  else ngtcp2_conn_extend_max_streams_uni(connection->quic, 1);
}

static void tell_writer(struct stream *stream) {
  if (!stream->wants_write || !(is_cut(stream->writing) || has_room(stream))) return;
  stream->wants_write = false;
  news_post(&stream->object, NEWS_WRITABLE);
}

void stream_write(struct stream *stream, const uint8_t *bytes, size_t size) {
  if (stream->writing != FLOWING || size == 0) return;
  struct connection *connection = stream->connection;
  size_t before = stream->outgoing.size;
  bool added = queue_add(&stream->outgoing, bytes, size);
  connection->unacknowledged += stream->outgoing.size - before;
  if (!added) return stream_cut_writing(stream, connection->profile.reset_code, CUT_FOR_ROOM);
  list_append(&connection->sending, &stream->in_line);
  connection_wake(connection);
}

void stream_announce(struct stream *stream) {
  if (stream->writing != FLOWING) return;
  list_append(&stream->connection->sending, &stream->in_line);
  connection_wake(stream->connection);
}

enum direction stream_write_state(struct stream *stream) {
  if (is_cut(stream->writing)) return stream->writing;
  stream->wants_write = stream->connection && !has_room(stream);
  return stream->wants_write ? FULL : FLOWING;
}

void stream_end(struct stream *stream) {
  if (stream->writing != FLOWING) return;
  stream->writing = FINISHED;
  // An end alone needs no credit, so it must not wait behind streams that do.
  list_prepend(&stream->connection->sending, &stream->in_line);
  connection_wake(stream->connection);
}

// The queue stays until the stream closes: ngtcp2 0.12 retransmits from it even after a reset.
static void stop_sending(struct stream *stream, enum direction why) {
  list_remove(&stream->in_line);
  if (!is_cut(stream->writing)) stream->writing = why;
  tell_writer(stream);
  return_place(stream);
}

void stream_cut_writing(struct stream *stream, uint64_t code, enum direction why) {
  struct connection *connection = stream->connection;
  bool ours =
      connection && (ngtcp2_is_bidi_stream(stream->id) || ngtcp2_conn_is_local_stream(connection->quic, stream->id));
  if (ours && !stream->closed) {
    ngtcp2_conn_shutdown_stream_write(connection->quic, 0, stream->id, code);
    connection_wake(connection);
  }
  stop_sending(stream, why);
}

void stream_on_stopped(struct stream *stream) { stop_sending(stream, CUT_BY_PEER); }

void stream_on_sent(struct stream *stream, size_t size) {
  queue_advance(&stream->outgoing, size);
  stream->progress_at = now;
  stream->run += size;
  bool more = stream->outgoing.fresh > 0;
  if (!more || stream->run >= RUN_BYTES) {
    stream->run = 0;
    list_remove(&stream->in_line);
    if (more) list_append(&stream->connection->sending, &stream->in_line);
    else stream->end_sent = stream->writing == FINISHED;
  }
  tell_writer(stream);
}

void stream_on_blocked(struct stream *stream) {
  list_remove(&stream->in_line);
  list_append(&stream->connection->blocked, &stream->in_line);
}

void stream_on_credit(struct stream *stream) {
  if (!stream->in_line.next) return;
  list_remove(&stream->in_line);
  list_append(&stream->connection->sending, &stream->in_line);
}

void stream_on_acknowledged(struct stream *stream, size_t size) {
  queue_drop(&stream->outgoing, size);
  stream->connection->unacknowledged -= size;
  tell_writer(stream);
  return_place(stream);
}

static void free_if_done(struct stream *stream) {
  return_place(stream);
  if (stream->closed && !stream->object.handle) stream_free(stream);
}

static void close_stream(struct stream *stream, enum direction why) {
  stream->closed = true;
  if (!stream->end_sent || stream->outgoing.size > 0) stop_sending(stream, why);
  stream->connection->unacknowledged -= stream->outgoing.size;
  queue_clear(&stream->outgoing);
  if (stream->reading == FLOWING) stream->reading = why;
  tell_reader(stream);
}

void stream_on_close(struct stream *stream, int64_t code) {
  stream->write_code = code;
  close_stream(stream, CUT_BY_PEER);
  free_if_done(stream);
}

void stream_orphan(struct stream *stream) {
  stream->holds_place = false;
  close_stream(stream, CUT_WITH_CONNECTION);
  list_remove(&stream->in_connection);
  stream->connection = NULL;
  if (!stream->object.known) stream_free(stream);
}

void stream_release(struct stream *stream) {
  object_forget(&stream->object);
  stream->progress_at = now;
  if (stream->connection) connection_wake(stream->connection);
  free_if_done(stream);
}

void streams_plan_review(struct connection *connection) {
  if (connection->review_at == NEVER && !list_is_empty(&connection->blocked))
    connection->review_at = now + REVIEW_DELAY;
}

void streams_review(struct connection *connection) {
  connection->review_at = NEVER;
  EACH(link, &connection->blocked) {
    struct stream *stream = OWNER(link, struct stream, in_line);
    if (stream->object.handle || now - stream->progress_at < LINGER) stream_on_credit(stream);
    else stream_cut_writing(stream, connection->profile.reset_code, CUT_HERE);
  }
}

bool streams_are_done(struct connection *connection) {
  EACH(link, &connection->streams) {
    struct stream *stream = OWNER(link, struct stream, in_connection);
    bool two_way = ngtcp2_is_bidi_stream(stream->id);
    if (two_way && stream->object.handle) return false;
    if (!is_cut(stream->writing) && (two_way || stream->outgoing.size > 0 || stream->in_line.next)) return false;
  }
  return true;
}
