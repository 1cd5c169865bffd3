#include "batcher.h"

#include <sys/socket.h>

#include "ticker.h"

enum { BEAT_MS = 1, WAKE_BYTES = 512 * 1024 };
// Below this a beat would wake more often than the segments themselves. Senders pause, so it is judged over a span.
enum { LEAST_BYTES_PER_BEAT = 32 * 1024, BEATS_PER_SPAN = 16 };

bool batcher_init(struct batcher *batcher) { return (batcher->timer_fd = ticker_open()) >= 0; }

void batcher_consider(struct batcher *batcher, struct lane *lane) {
  if (lane->batched || lane->streak < STREAK_BYTES || batcher->count == MOST_BATCHED) return;
  socket_set_int(lane->from->fd, SOL_SOCKET, SO_RCVLOWAT, WAKE_BYTES);
  lane->batched = true;
  batcher->lanes[batcher->count++] = lane;
  if (batcher->count == 1) ticker_set(batcher->timer_fd, BEAT_MS);
}

int batcher_beat(struct batcher *batcher, struct lane *due[MOST_BATCHED]) {
  if (!ticker_read(batcher->timer_fd)) return 0;
  batcher->beats++;
  int count = batcher->count;
  // Backwards, because dropping a lane moves the last one into its place.
  for (int i = count - 1; i >= 0; i--) {
    struct lane *lane = due[i] = batcher->lanes[i];
    lane->from->readable = true;
    if (batcher->beats % BEATS_PER_SPAN != 0) continue;
    if (lane->streak < BEATS_PER_SPAN * LEAST_BYTES_PER_BEAT) batcher_drop(batcher, lane);
    lane->streak = 0;
  }
  return count;
}

void batcher_drop(struct batcher *batcher, struct lane *lane) {
  if (!lane->batched) return;
  socket_set_int(lane->from->fd, SOL_SOCKET, SO_RCVLOWAT, 1);
  lane->batched = false;
  int i = 0;
  while (batcher->lanes[i] != lane) i++;
  batcher->lanes[i] = batcher->lanes[--batcher->count];
  if (batcher->count == 0) ticker_set(batcher->timer_fd, 0);
}
