#include "loop.h"

#include <errno.h>
#include <string.h>
#include <sys/epoll.h>

#include "listener.h"
#include "worker.h"

enum { EVENTS_PER_TURN = 256, ACCEPTS_PER_TURN = 32 };

bool loop_init(struct loop *loop, int32_t *batch) {
  loop->batch = batch;
  return pump_init(&loop->pump);
}

// Returns the words after the kind and the handle.
static int32_t *add_record(struct loop *loop, enum record_kind kind, const struct socket *socket) {
  int32_t *record = &loop->batch[loop->record_count++ * RECORD_WORDS];
  record[0] = kind;
  record[1] = socket->handle;
  return record + 2;
}

static void accept_some(struct loop *loop, struct socket *listener) {
  // Every other event of this turn may still need a record.
  for (int i = 0; i < ACCEPTS_PER_TURN && loop->record_count < BATCH_RECORDS - EVENTS_PER_TURN; i++) {
    struct arrival arrival;
    int32_t handle = listener_accept(listener, &arrival);
    if (handle == -EMFILE || handle == -ENFILE || handle == -ENOBUFS || handle == -ENOMEM || handle == -ENOSPC) {
      // The client stays queued and the listener readable, which would be a busy loop.
      socket_pause(listener);
      add_record(loop, RECORD_ACCEPT_FAILED, listener)[0] = -handle;
    }
    if (handle < 0) return;
    int32_t *words = add_record(loop, RECORD_ACCEPTED, listener);
    words[0] = handle;
    words[1] = arrival.redirected;
    words[2] = arrival.ours;
    memcpy(&words[3], &arrival.peer, sizeof arrival.peer);
    memcpy(&words[8], &arrival.destination, sizeof arrival.destination);
  }
}

static void report_ready(struct loop *loop, struct socket *socket) {
  bool read = socket->wants_read && socket->readable;
  bool write = socket->wants_write && (socket->writable || socket->error);
  bool broken = socket->error && !socket_peer_finished(socket);
  if (!read && !write && !broken) return;
  socket->wants_read &= !read;
  socket->wants_write &= !write;
  int32_t *words = add_record(loop, RECORD_READY, socket);
  words[0] = read;
  words[1] = write;
  words[2] = socket->error;
}

static void report_pumped(struct loop *loop, struct pair *pair) {
  int32_t *words = add_record(loop, RECORD_PUMPED, pair->lanes[CLIENT].from);
  *words++ = pair->ending;
  for (int side = CLIENT; side <= UPSTREAM; side++) {
    const struct lane *lane = &pair->lanes[side];
    *words++ = lane->state == LANE_COMPLETE;
    *words++ = (int32_t)(lane->moved >> 30);
    *words++ = (int32_t)(lane->moved & ((1 << 30) - 1));
  }
  pump_forget(&loop->pump, pair);
}

static void serve(struct loop *loop, const struct epoll_event *event) {
  struct socket *socket;
  if (event->data.u64 >= TAG_WAKE) {
    pump_serve_tag(&loop->pump, event->data.u64);
    if (event->data.u64 == TAG_WAKE) workers_collect();
  } else if (!(socket = socket_find((int32_t)event->data.u64))) {
    return;
  } else if (socket->role == SOCKET_LISTENER) {
    accept_some(loop, socket);
  } else if (socket->role == SOCKET_DATAGRAMS) {
    add_record(loop, RECORD_READY, socket);
  } else {
    socket_note_events(socket, event->events);
    if (socket->pair) pump_advance(&loop->pump, socket->pair);
    else report_ready(loop, socket);
  }
}

bool loop_turn(struct loop *loop) {
  struct epoll_event events[EVENTS_PER_TURN];
  loop->record_count = 0;
  int count = epoll_wait(loop->pump.epoll_fd, events, EVENTS_PER_TURN, 0);
  for (int i = 0; i < count; i++) serve(loop, &events[i]);
  // Only now, since events of this turn may still have concerned them.
  workers_take();
  while (loop->pump.finished && loop->record_count < BATCH_RECORDS) report_pumped(loop, loop->pump.finished);
  return count > 0 || loop->record_count > 0;
}
