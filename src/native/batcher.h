// Interrupt moderation for fast flows. Waking for every segment costs about as much as moving it, so a lane that
// streams is woken only for a large amount, and a beat each millisecond collects whatever is less.
#pragma once
#include "lane.h"

enum { MOST_BATCHED = 64 };
// Shorter messages never wait for a beat.
enum { STREAK_BYTES = 2 * 1024 * 1024 };

struct batcher {
  struct lane *lanes[MOST_BATCHED];
  int count;
  unsigned beats;
  // Readable when a beat is due. It runs only while there are lanes.
  int timer_fd;
};

bool batcher_init(struct batcher *batcher);
// Takes the lane on if it has streamed for long enough.
void batcher_consider(struct batcher *batcher, struct lane *lane);
// Lets go of lanes that have slowed down, and lists in `due` those that may have bytes to collect.
int batcher_beat(struct batcher *batcher, struct lane *due[MOST_BATCHED]);
void batcher_drop(struct batcher *batcher, struct lane *lane);
