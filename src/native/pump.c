#include "pump.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include "ticker.h"

enum { TICK_MS = 250, TICKS_PER_TRIM = 4 };
// How long a reset waits behind the bytes that came before it, for a reader that has stalled.
enum { RESET_GRACE_TICKS = 4 };

static bool listen_to(struct pump *pump, int fd, uint64_t tag) {
  return epoll_ctl(pump->epoll_fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = EPOLLIN, .data.u64 = tag}) == 0;
}

bool pump_init(struct pump *pump) {
  pump->wake_fd = pump->timer_fd = pump->batcher.timer_fd = -1;
  return (pump->epoll_fd = epoll_create1(EPOLL_CLOEXEC)) >= 0 &&
         (pump->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) >= 0 && (pump->timer_fd = ticker_open()) >= 0 &&
         batcher_init(&pump->batcher) && listen_to(pump, pump->wake_fd, TAG_WAKE) &&
         listen_to(pump, pump->timer_fd, TAG_TICK) && listen_to(pump, pump->batcher.timer_fd, TAG_BEAT);
}

void pump_close(struct pump *pump) {
  close(pump->epoll_fd);
  close(pump->wake_fd);
  close(pump->timer_fd);
  close(pump->batcher.timer_fd);
}

void pump_wake(struct pump *pump) { eventfd_write(pump->wake_fd, 1); }

static void set_ticking(struct pump *pump, bool ticking) {
  if (pump->ticking == ticking) return;
  ticker_set(pump->timer_fd, ticking ? TICK_MS : 0);
  pump->ticking = ticking;
}

static void watch(struct pump *pump, struct pair *pair) {
  if (!pair->link) pair_enlist(&pump->watched, pair);
  set_ticking(pump, true);
}

static void finish(struct pump *pump, struct pair *pair) {
  pair->finished = true;
  pair_enlist(&pump->finished, pair);
}

bool pump_start(struct pump *pump, struct socket *sockets[2], const struct preface prefaces[2], uint64_t *meters,
                uint32_t half_close_ms) {
  struct pair *pair = calloc(1, sizeof *pair);
  if (!pair) return false;
  pair->most_quiet_ticks = (half_close_ms + TICK_MS - 1) / TICK_MS;
  for (int side = CLIENT; side <= UPSTREAM; side++) {
    sockets[side]->pair = pair;
    pair->lanes[side] = (struct lane){.from = sockets[side], .to = sockets[!side], .meter = &meters[side]};
    lane_send(&pair->lanes[side], prefaces[side].bytes, prefaces[side].size);
  }
  watch(pump, pair);
  pump_advance(pump, pair);
  return true;
}

static void run(struct pump *pump, struct pair *pair, enum side side) {
  struct lane *lane = &pair->lanes[side];
  if (lane->state != LANE_OPEN) return;
  lane_run(lane, &pump->bench);
  batcher_consider(&pump->batcher, lane);
  if (lane->batched && pump->hands_over) pair_enlist(&pump->leaving, pair);
  // The last lane's FIN is left to the close.
  if (lane->state == LANE_COMPLETE && pair->lanes[!side].state != LANE_COMPLETE) shutdown(lane->to->fd, SHUT_WR);
}

static bool is_whole(const struct pair *pair) {
  return pair->lanes[CLIENT].state == LANE_OPEN && pair->lanes[UPSTREAM].state == LANE_OPEN;
}

static uint32_t undelivered(const struct pair *pair) {
  return socket_undelivered(pair->lanes[CLIENT].to) + socket_undelivered(pair->lanes[UPSTREAM].to);
}

// A slow reader can take minutes over the kernel's send queue, and no event tells of that progress.
static bool has_timed_out(struct pair *pair) {
  if (++pair->quiet_ticks <= pair->most_quiet_ticks) return false;
  uint32_t before = pair->undelivered;
  pair->undelivered = undelivered(pair);
  pair->quiet_ticks = 0;
  return pair->undelivered == before;
}

// Closing a socket that has unread input, or resetting one, drops what it has yet to deliver. So when one side fails,
// the pair lasts until the other has taken what the failed side did send.
static bool is_over(const struct pair *pair) {
  const struct lane *up = &pair->lanes[CLIENT], *down = &pair->lanes[UPSTREAM];
  if (up->state == LANE_OPEN || down->state == LANE_OPEN) return false;
  if (up->state == LANE_COMPLETE && down->state == LANE_COMPLETE) return true;
  return undelivered(pair) == 0;
}

static void note_failure(struct pair *pair, enum side side, enum ending ending) {
  const struct socket *socket = pair->lanes[side].from;
  if (!socket->error || socket_peer_finished(socket) || pair->ending != ENDED_CLEANLY) return;
  pair->ending = ending;
  if (pair->most_quiet_ticks > RESET_GRACE_TICKS) pair->most_quiet_ticks = RESET_GRACE_TICKS;
}

void pump_advance(struct pump *pump, struct pair *pair) {
  if (pair->finished) return;
  uint64_t moved = pair->lanes[CLIENT].moved + pair->lanes[UPSTREAM].moved;
  run(pump, pair, CLIENT);
  run(pump, pair, UPSTREAM);
  // The second lane may have come upon an error that concerns the first.
  if (pair->lanes[CLIENT].from->error || pair->lanes[UPSTREAM].from->error) {
    run(pump, pair, CLIENT);
    note_failure(pair, CLIENT, ENDED_BY_CLIENT_ERROR);
    note_failure(pair, UPSTREAM, ENDED_BY_UPSTREAM_ERROR);
  }
  if (moved != pair->lanes[CLIENT].moved + pair->lanes[UPSTREAM].moved) pair->quiet_ticks = 0;

  if (is_over(pair)) finish(pump, pair);
  else if (!is_whole(pair)) watch(pump, pair);
  if (pump->bench.pipes.idle_count > 0) set_ticking(pump, true);
}

static void tick(struct pump *pump) {
  if (!ticker_read(pump->timer_fd)) return;
  for (struct pair *pair = pump->watched, *next; pair; pair = next) {
    next = pair->next;
    // Put off until now because it takes four calls, and many connections never live so long.
    socket_make_durable(pair->lanes[UPSTREAM].from);
    if (is_over(pair)) {
      finish(pump, pair);
    } else if (!is_whole(pair) && has_timed_out(pair)) {
      if (pair->ending == ENDED_CLEANLY) pair->ending = ENDED_BY_TIMEOUT;
      finish(pump, pair);
    } else if (pump->hands_over) {
      if (pair->has_seen_tick) pair_enlist(&pump->leaving, pair);
      pair->has_seen_tick = true;
    } else if (is_whole(pair)) {
      pair_unlist(pair);
    }
  }
  if (++pump->ticks % TICKS_PER_TRIM == 0) pipes_trim(&pump->bench.pipes);
  set_ticking(pump, pump->watched || pump->bench.pipes.idle_count > 0);
}

static void beat(struct pump *pump) {
  struct lane *due[MOST_BATCHED];
  int count = batcher_beat(&pump->batcher, due);
  for (int i = 0; i < count; i++) pump_advance(pump, due[i]->from->pair);
}

void pump_serve_tag(struct pump *pump, uint64_t tag) {
  eventfd_t ignored;
  if (tag == TAG_TICK) tick(pump);
  else if (tag == TAG_BEAT) beat(pump);
  else eventfd_read(pump->wake_fd, &ignored);
}

void pump_drop(struct pump *pump, struct pair *pair) {
  pair_unlist(pair);
  for (int side = CLIENT; side <= UPSTREAM; side++) batcher_drop(&pump->batcher, &pair->lanes[side]);
}

void pump_dismiss(struct pump *pump, struct pair *pair) {
  for (int side = CLIENT; side <= UPSTREAM; side++) {
    struct lane *lane = &pair->lanes[side];
    if (lane->batched) lane->streak = STREAK_BYTES;
    socket_make_durable(lane->from);
    socket_unwatch(lane->from);
  }
  pump_drop(pump, pair);
}

void pump_admit(struct pump *pump, struct pair *pair) {
  for (int side = CLIENT; side <= UPSTREAM; side++) socket_watch(pair->lanes[side].from, pump->epoll_fd);
  pump_advance(pump, pair);
}

void pump_forget(struct pump *pump, struct pair *pair) {
  pump_drop(pump, pair);
  for (int side = CLIENT; side <= UPSTREAM; side++) {
    lane_release(&pair->lanes[side]);
    pair->lanes[side].from->pair = NULL;
  }
  free(pair);
}
