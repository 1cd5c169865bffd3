// Relays pairs of sockets until both directions are over. A pump touches nothing outside itself and its pairs, and
// opens and closes no socket, so that it can run on any one thread.
#pragma once
#include "batcher.h"
#include "lane.h"

enum side { CLIENT, UPSTREAM };

// Keep in step with ENDINGS in net/pumped-pair.ts.
enum ending { ENDED_CLEANLY, ENDED_BY_CLIENT_ERROR, ENDED_BY_UPSTREAM_ERROR, ENDED_BY_TIMEOUT };

struct pair {
  // Indexed by the side that they read from.
  struct lane lanes[2];
  // Its place in the pump's list of watched pairs or of finished ones.
  struct pair *next, **link;
  uint32_t quiet_ticks, most_quiet_ticks;
  // What the kernel still had to deliver when the pair last looked quiet for too long.
  uint32_t undelivered;
  enum ending ending;
  bool finished;
};

struct pump {
  struct workbench bench;
  struct batcher batcher;
  // Pairs that are new, half-closed or failing. Only they cost anything on a tick.
  struct pair *watched;
  struct pair *finished;
  // Readable when pump_tick is due. It runs only while there is something to watch.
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
// `meters` are two totals, indexed like the lanes, that must outlive the pair. False without memory.
bool pump_start(struct pump *pump, struct socket *sockets[2], const struct preface prefaces[2], uint64_t *meters,
                uint32_t half_close_ms);
// After events on either socket.
void pump_advance(struct pump *pump, struct pair *pair);
void pump_tick(struct pump *pump);
// When the batcher's timer is readable.
void pump_beat(struct pump *pump);
// Frees a pair, finished or not. Its sockets stay open.
void pump_forget(struct pump *pump, struct pair *pair);
