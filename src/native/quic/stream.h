// A stream and its two queues. It is freed once TypeScript has released it and ngtcp2 has finished with it, in either
// order, so what has arrived can be read after the connection has gone.
#pragma once
#include "connection.h"
#include "queue.h"

// Keep in step with net/quic/addon.ts.
enum direction { FLOWING, FINISHED, CUT_BY_PEER, CUT_HERE, CUT_WITH_CONNECTION, CUT_FOR_ROOM, FULL };
enum { NO_CODE = -1 };

struct stream {
  struct object object;
  // NULL once the connection has ended.
  struct connection *connection;
  int64_t id;
  struct link in_connection, in_line;
  // ngtcp2 has finished with it.
  bool closed;
  // It counts against the peer's limit.
  bool holds_place;

  struct queue incoming;
  enum direction reading;
  bool wants_read;
  // The peer's code for cutting a direction.
  int64_t read_code, write_code;
  // See window.c.
  uint64_t window, epoch_start, epoch_bytes;
  int64_t uncredited;

  struct queue outgoing;
  // FINISHED as soon as the end has been asked for.
  enum direction writing;
  bool wants_write, end_sent;
  // Sent since it came to the front of the line.
  size_t run;
  uint64_t progress_at;
};

// NULL at the peer's limit.
struct stream *stream_open(struct connection *connection, bool one_way);
// Takes `size` of the bytes in `incoming`.
void stream_read(struct stream *stream, uint8_t *bytes, size_t size);
void stream_write(struct stream *stream, const uint8_t *bytes, size_t size);
// Sends an empty frame, unless there are bytes to send.
void stream_announce(struct stream *stream);
// FLOWING, FULL with NEWS_WRITABLE to follow, or why nothing can be written.
enum direction stream_write_state(struct stream *stream);
void stream_end(struct stream *stream);
void stream_cut_writing(struct stream *stream, uint64_t code, enum direction why);
void stream_cut_reading(struct stream *stream, uint64_t code, enum direction why);
// Both directions must have been ended or cut.
void stream_release(struct stream *stream);

// From ngtcp2 and the sender.
struct stream *stream_accept(struct connection *connection, int64_t id);
bool stream_on_data(struct stream *stream, const uint8_t *bytes, size_t size, bool last);
void stream_on_reset(struct stream *stream, uint64_t code);
void stream_on_sent(struct stream *stream, size_t size);
void stream_on_blocked(struct stream *stream);
void stream_on_credit(struct stream *stream);
void stream_on_stopped(struct stream *stream);
void stream_on_acknowledged(struct stream *stream, size_t size);
void stream_on_close(struct stream *stream, int64_t code);
void stream_orphan(struct stream *stream);

// ngtcp2 reports STOP_SENDING only to a write, so blocked streams try one soon after packets have come.
void streams_plan_review(struct connection *connection);
void streams_review(struct connection *connection);
// Whether closing the connection would lose nothing.
bool streams_are_done(struct connection *connection);
