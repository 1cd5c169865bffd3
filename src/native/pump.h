// Relays pairs of sockets until both directions are over. A pump touches nothing outside itself and its pairs, and
// opens and closes no socket, so that each thread can have one.
#pragma once
#include "batcher.h"
#include "pair.h"

// What an epoll event carries in place of a handle.
#define TAG_TICK UINT64_MAX
#define TAG_BEAT (UINT64_MAX - 1)
#define TAG_WAKE (UINT64_MAX - 2)

struct pump {
  int epoll_fd;
  // Makes epoll_fd readable.
  int wake_fd;
  struct workbench bench;
  struct batcher batcher;
  // Pairs that are new, half-closed or failing. Only they cost anything on a tick.
  struct pair *watched;
  struct pair *finished;
  // With `hands_over`, pairs that have turned out to be long or fast wait here to be taken elsewhere.
  struct pair *leaving;
  bool hands_over;
  // It runs only while there is something to watch.
  int timer_fd;
  bool ticking;
  uint32_t ticks;
};

// Bytes already read from a side, which go first.
struct preface {
  const char *bytes;
  size_t size;
};

bool pump_init(struct pump *pump);
// For one that never ran, whether or not `pump_init` succeeded.
void pump_close(struct pump *pump);
// From any thread.
void pump_wake(struct pump *pump);
// `meters` are two totals, indexed like the lanes, that must outlive the pair. False without memory.
bool pump_start(struct pump *pump, struct socket *sockets[2], const struct preface prefaces[2], uint64_t *meters,
                uint32_t half_close_ms);
// After events on either socket.
void pump_advance(struct pump *pump, struct pair *pair);
// After an event with one of the tags.
void pump_serve_tag(struct pump *pump, uint64_t tag);
// Lets go of a pair, with whatever waits in it. Its sockets stay in the epoll.
void pump_drop(struct pump *pump, struct pair *pair);
// The same for a pair that another pump is to `pump_admit`.
void pump_dismiss(struct pump *pump, struct pair *pair);
void pump_admit(struct pump *pump, struct pair *pair);
// Frees a pair, finished or not. Its sockets stay open.
void pump_forget(struct pump *pump, struct pair *pair);
