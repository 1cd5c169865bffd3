#include "worker.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>

#include "thread.h"

enum { EVENTS_PER_TURN = 64, BEATS_PER_BALANCE = 64 };

struct mailbox {
  pthread_mutex_t lock;
  struct pair *pairs;
};

struct worker {
  // `lock` guards the pump and `owned`, and is held for one event at a time. Whoever waits for it holds `turnstile`, or
  // a busy worker would always win it back.
  pthread_mutex_t turnstile, lock;
  struct pump pump;
  unsigned balanced_at;
  struct mailbox arrivals;
  // For choosing a worker: its fast lanes, and its pairs.
  atomic_int streams, pairs;
  // A bit for each descriptor. An event may be older than the recall of its socket, which must then not be looked at.
  uint8_t owned[(1 << HANDLE_FD_BITS) / 8];
};

static struct worker *workers[MOST_WORKERS];
static atomic_int worker_count;
static struct pump *home;
static struct mailbox finished = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void enter(struct worker *worker) {
  pthread_mutex_lock(&worker->turnstile);
  pthread_mutex_lock(&worker->lock);
  pthread_mutex_unlock(&worker->turnstile);
}

static void leave(struct worker *worker) {
  atomic_store_explicit(&worker->streams, worker->pump.batcher.count, memory_order_relaxed);
  pthread_mutex_unlock(&worker->lock);
}

// Wakes `reader` unless it has yet to fetch earlier ones.
static void post(struct mailbox *mailbox, struct pair *pair, struct worker *owner, struct pump *reader) {
  pthread_mutex_lock(&mailbox->lock);
  bool was_empty = !mailbox->pairs;
  pair_enlist(&mailbox->pairs, pair);
  pair->worker = owner;
  pthread_mutex_unlock(&mailbox->lock);
  if (was_empty) pump_wake(reader);
}

static struct pair *fetch(struct mailbox *mailbox) {
  pthread_mutex_lock(&mailbox->lock);
  struct pair *pair = mailbox->pairs;
  if (pair) pair_unlist(pair);
  pthread_mutex_unlock(&mailbox->lock);
  return pair;
}

static bool owns(const struct worker *worker, int fd) { return worker->owned[fd / 8] >> fd % 8 & 1; }

static void set_owned(struct worker *worker, const struct pair *pair, bool owned) {
  for (int side = CLIENT; side <= UPSTREAM; side++) {
    int fd = pair->lanes[side].from->fd;
    if (owns(worker, fd) != owned) worker->owned[fd / 8] ^= 1 << fd % 8;
  }
  if (!owned) worker->pairs--;
}

static int fast_lanes(const struct pair *pair) { return pair->lanes[CLIENT].batched + pair->lanes[UPSTREAM].batched; }

static struct worker *least_busy(void) {
  struct worker *best = workers[0];
  for (int i = 1; i < worker_count; i++) {
    int more = workers[i]->streams - best->streams;
    if (more < 0 || (more == 0 && workers[i]->pairs < best->pairs)) best = workers[i];
  }
  return best;
}

static void hand_over(struct pump *from, struct pair *pair, struct worker *to) {
  // Counted at once, or the flows of one burst would all choose the same worker.
  to->streams += fast_lanes(pair);
  to->pairs++;
  pump_dismiss(from, pair);
  post(&to->arrivals, pair, to, &to->pump);
}

static void admit_arrivals(struct worker *worker) {
  for (struct pair *pair; (pair = fetch(&worker->arrivals));) {
    set_owned(worker, pair, true);
    pump_admit(&worker->pump, pair);
  }
}

// A flow that was quiet when it came may since have turned fast beside another.
static void balance(struct worker *worker) {
  const struct batcher *batcher = &worker->pump.batcher;
  if (batcher->beats - worker->balanced_at < BEATS_PER_BALANCE || batcher->count < 2) return;
  worker->balanced_at = batcher->beats;
  struct pair *pair = batcher->lanes[0]->from->pair;
  struct worker *to = least_busy();
  if (to == worker || to->streams + fast_lanes(pair) >= batcher->count) return;
  set_owned(worker, pair, false);
  hand_over(&worker->pump, pair, to);
}

static void serve(struct worker *worker, const struct epoll_event *event) {
  struct pump *pump = &worker->pump;
  uint64_t tag = event->data.u64;
  struct socket *socket;
  if (tag >= TAG_WAKE) {
    pump_serve_tag(pump, tag);
    if (tag == TAG_WAKE) admit_arrivals(worker);
  } else if (owns(worker, socket_fd_of((int32_t)tag)) && (socket = socket_find((int32_t)tag))) {
    socket_note_events(socket, event->events);
    pump_advance(pump, socket->pair);
  }
  for (struct pair *pair; (pair = pump->finished);) {
    set_owned(worker, pair, false);
    pump_drop(pump, pair);
    post(&finished, pair, worker, home);
  }
  if (tag == TAG_BEAT) balance(worker);
}

static void *work(void *argument) {
  struct worker *worker = argument;
  struct epoll_event events[EVENTS_PER_TURN];
  for (;;) {
    int count = epoll_wait(worker->pump.epoll_fd, events, EVENTS_PER_TURN, -1);
    for (int i = 0; i < count; i++) {
      enter(worker);
      serve(worker, &events[i]);
      leave(worker);
    }
  }
  return NULL;
}

int workers_add(struct pump *pump) {
  if (worker_count == MOST_WORKERS) return -EINVAL;
  struct worker *worker = calloc(1, sizeof *worker);
  if (!worker) return -ENOMEM;
  pthread_mutex_init(&worker->turnstile, NULL);
  pthread_mutex_init(&worker->lock, NULL);
  pthread_mutex_init(&worker->arrivals.lock, NULL);
  if (!home) home = pump;
  int error = pump_init(&worker->pump) ? thread_start("pump", work, worker) : errno;
  if (error) {
    pump_close(&worker->pump);
    free(worker);
    return -error;
  }
  workers[worker_count] = worker;
  worker_count++;
  home->hands_over = true;
  return 0;
}

void workers_take(void) {
  while (home && home->leaving) hand_over(home, home->leaving, least_busy());
}

void workers_collect(void) {
  for (struct pair *pair; (pair = fetch(&finished));) {
    pair->worker = NULL;
    pair_enlist(&home->finished, pair);
  }
}

void workers_recall(struct pair *pair) {
  for (struct worker *worker; (worker = pair->worker);) {
    enter(worker);
    admit_arrivals(worker);
    workers_collect();
    // It may have been passed on meanwhile, and even be on its way back.
    if (owns(worker, pair->lanes[CLIENT].from->fd)) {
      set_owned(worker, pair, false);
      pump_drop(&worker->pump, pair);
      pair->worker = NULL;
    }
    if (worker->pump.finished) pump_wake(&worker->pump);
    leave(worker);
  }
}
