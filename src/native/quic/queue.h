// Bytes in order. They stay where they were put until dropped, because ngtcp2 retransmits from there.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "compat.h"

struct chunk;

// Starts zeroed, and holds no memory while empty.
struct queue {
  struct chunk *first, *last;
  // Bytes of `first` that have been dropped.
  size_t start;
  size_t size;
  // The last `fresh` bytes have not been passed by `queue_advance`. They begin at `offset` in `cursor`.
  size_t fresh, offset;
  struct chunk *cursor;
};

// If memory runs out, some of the bytes may have been added.
bool queue_add(struct queue *queue, const uint8_t *bytes, size_t size);
// Points at the next fresh bytes, and returns how many of the two parts it used.
size_t queue_peek(const struct queue *queue, ngtcp2_vec parts[2]);
void queue_advance(struct queue *queue, size_t size);
// Only bytes that are no longer fresh may be dropped.
void queue_drop(struct queue *queue, size_t size);
// Copies, advances and drops.
void queue_take(struct queue *queue, uint8_t *bytes, size_t size);
void queue_clear(struct queue *queue);
