#include "lane.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

// Splice takes one more call than a copy, so it pays only for large reads.
enum { BULK_FROM_BYTES = 32 * 1024, BULK_UNTIL_BYTES = 4 * 1024 };
// After so many reads the other flows get their turn.
enum { READS_PER_TURN = 2 };
enum { SPLICE_FLAGS = SPLICE_F_MOVE | SPLICE_F_NONBLOCK };

static void count(struct lane *lane, size_t bytes) {
  __atomic_store_n(&lane->moved, lane->moved + bytes, __ATOMIC_RELAXED);
  __atomic_fetch_add(lane->meter, bytes, __ATOMIC_RELAXED);
}

void lane_send(struct lane *lane, const char *bytes, size_t size) {
  if (size == 0) return;
  // The FIN that follows the last bytes can share their segment.
  ssize_t sent = socket_send(lane->to, bytes, size, lane->from->at_end ? MSG_MORE : 0);
  if (sent < 0) sent = 0;
  count(lane, sent);
  size_t rest = size - sent;
  if (rest == 0) return;
  if (!(lane->held = malloc(rest))) {
    socket_note_write_error(lane->to, ENOMEM);
    return;
  }
  memcpy(lane->held, bytes + sent, rest);
  lane->held_offset = 0;
  lane->waiting = rest;
}

static ssize_t splice_out(struct lane *lane, bool after_short_one) {
  if (!lane->to->writable) return -EAGAIN;
  ssize_t sent = splice(lane->pipe.out, NULL, lane->to->fd, NULL, lane->waiting, SPLICE_FLAGS);
  if (sent >= 0) return sent;
  // A splice that a reset cuts short swallows ECONNRESET, and the EPIPE that follows would pass for an orderly end.
  return socket_note_write_error(lane->to, errno == EPIPE && after_short_one ? ECONNRESET : errno);
}

// True once nothing waits.
static bool flush(struct lane *lane, struct workbench *bench) {
  if (lane->waiting == 0) return true;
  for (bool again = false; lane->waiting > 0; again = true) {
    ssize_t sent =
        lane->held ? socket_send(lane->to, lane->held + lane->held_offset, lane->waiting, 0) : splice_out(lane, again);
    if (sent <= 0) return false;
    count(lane, sent);
    lane->held_offset += sent;
    lane->waiting -= sent;
  }
  if (!lane->held) pipes_return(&bench->pipes, lane->pipe);
  free(lane->held);
  lane->held = NULL;
  return true;
}

// False when the lane should copy instead.
static bool splice_in(struct lane *lane, struct workbench *bench) {
  if (!lane->bulk || lane->from->careful || !pipes_take(&bench->pipes, &lane->pipe)) return false;
  ssize_t size = splice(lane->from->fd, NULL, lane->pipe.in, NULL, PIPE_BYTES, SPLICE_FLAGS);
  if (size > 0) {
    lane->waiting = size;
    lane->streak += size;
    lane->bulk = size >= BULK_UNTIL_BYTES || lane->batched;
    // A short splice does not prove the queue empty, but the next beat collects anything left.
    if (lane->batched && size < PIPE_BYTES && !lane->from->peer_ended) lane->from->readable = false;
    return true;
  }
  int error = size < 0 ? errno : 0;
  pipes_return(&bench->pipes, lane->pipe);
  // Splice also gives 0 at urgent data and after a reset, so only a read can confirm the end.
  return error != 0 && socket_note_read_error(lane->from, error) == -EAGAIN;
}

static void copy(struct lane *lane, struct workbench *bench) {
  ssize_t size = socket_receive(lane->from, bench->buffer, sizeof bench->buffer);
  if (size > 0) {
    lane->bulk = size >= BULK_FROM_BYTES;
    if (size < BULK_UNTIL_BYTES) lane->streak = 0;
    lane_send(lane, bench->buffer, size);
  } else if (size < 0 && size != -EAGAIN) {
    lane->state = LANE_CUT;
  }
}

void lane_run(struct lane *lane, struct workbench *bench) {
  for (int reads = 0; lane->state == LANE_OPEN; reads++) {
    bool flushed = flush(lane, bench);
    if (lane->to->error) {
      lane->state = LANE_CUT;
      lane_release(lane);
    } else if (flushed && lane->from->at_end) {
      lane->state = LANE_COMPLETE;
    } else if (!flushed || !lane->from->readable) {
      return;
    } else if (reads == READS_PER_TURN) {
      socket_rearm(lane->from);
      return;
    } else if (!splice_in(lane, bench)) {
      copy(lane, bench);
    }
  }
}

void lane_release(struct lane *lane) {
  if (lane->waiting > 0 && !lane->held) pipes_discard(lane->pipe);
  free(lane->held);
  lane->held = NULL;
  lane->waiting = 0;
}
