// Two sockets that are being relayed. A pair belongs to one pump at a time, and is in at most one list.
#pragma once
#include <stddef.h>

#include "lane.h"

enum side { CLIENT, UPSTREAM };

// Keep in step with ENDINGS in net/pumped-pair.ts.
enum ending { ENDED_CLEANLY, ENDED_BY_CLIENT_ERROR, ENDED_BY_UPSTREAM_ERROR, ENDED_BY_TIMEOUT };

struct pair {
  // Indexed by the side that they read from.
  struct lane lanes[2];
  struct pair *next, **link;
  // NULL while the event loop's thread has it. See worker.h.
  struct worker *_Atomic worker;
  uint32_t quiet_ticks, most_quiet_ticks;
  // What the kernel still had to deliver when the pair last looked quiet for too long.
  uint32_t undelivered;
  enum ending ending;
  bool has_seen_tick, finished;
};

static inline void pair_unlist(struct pair *pair) {
  if (!pair->link) return;
  *pair->link = pair->next;
  if (pair->next) pair->next->link = pair->link;
  pair->link = NULL;
}

static inline void pair_enlist(struct pair **list, struct pair *pair) {
  pair_unlist(pair);
  pair->link = list;
  pair->next = *list;
  if (*list) (*list)->link = &pair->next;
  *list = pair;
}
