#include "queue.h"

#include <stdlib.h>
#include <string.h>

// Without the spares, malloc would hand a busy stream's pages back to the kernel and fault them in again.
enum { SMALL = 2 * 1024, LARGE = 16 * 1024, MAX_SPARES = 128 };

// Every chunk of a queue but the last is full.
struct chunk {
  struct chunk *next;
  size_t size, capacity;
  uint8_t bytes[];
};

static struct chunk *spares;
static int spare_count;

static size_t least(size_t a, size_t b) { return a < b ? a : b; }

static struct chunk *chunk_new(size_t capacity) {
  struct chunk *chunk = spares;
  if (chunk && capacity == LARGE) {
    spares = chunk->next;
    spare_count--;
  } else if (!(chunk = malloc(sizeof *chunk + capacity))) {
    return NULL;
  }
  *chunk = (struct chunk){.capacity = capacity};
  return chunk;
}

static void chunk_free(struct chunk *chunk) {
  if (chunk->capacity != LARGE || spare_count == MAX_SPARES) return free(chunk);
  chunk->next = spares;
  spares = chunk;
  spare_count++;
}

bool queue_add(struct queue *queue, const uint8_t *bytes, size_t size) {
  while (size > 0) {
    struct chunk *last = queue->last;
    if (!last || last->size == last->capacity) {
      if (!(last = chunk_new(queue->size + size <= SMALL ? SMALL : LARGE))) return false;
      *(queue->last ? &queue->last->next : &queue->first) = last;
      queue->last = last;
    }
    if (queue->fresh == 0) queue->cursor = last, queue->offset = last->size;
    size_t count = least(size, last->capacity - last->size);
    memcpy(last->bytes + last->size, bytes, count);
    last->size += count, queue->size += count, queue->fresh += count;
    bytes += count, size -= count;
  }
  return true;
}

size_t queue_peek(const struct queue *queue, ngtcp2_vec parts[2]) {
  if (queue->fresh == 0) return 0;
  struct chunk *chunk = queue->cursor;
  parts[0] = (ngtcp2_vec){chunk->bytes + queue->offset, chunk->size - queue->offset};
  if (!chunk->next) return 1;
  parts[1] = (ngtcp2_vec){chunk->next->bytes, chunk->next->size};
  return 2;
}

void queue_advance(struct queue *queue, size_t size) {
  queue->fresh -= size;
  queue->offset += size;
  while (queue->fresh > 0 && queue->offset >= queue->cursor->size) {
    queue->offset -= queue->cursor->size;
    queue->cursor = queue->cursor->next;
  }
}

void queue_drop(struct queue *queue, size_t size) {
  queue->size -= size;
  queue->start += size;
  for (struct chunk *first; (first = queue->first) && queue->start >= first->size; chunk_free(first)) {
    queue->start -= first->size;
    if (!(queue->first = first->next)) queue->last = NULL;
  }
}

void queue_take(struct queue *queue, uint8_t *bytes, size_t size) {
  for (ngtcp2_vec parts[2]; size > 0 && queue_peek(queue, parts) > 0;) {
    size_t count = least(size, parts[0].len);
    memcpy(bytes, parts[0].base, count);
    queue_advance(queue, count);
    queue_drop(queue, count);
    bytes += count, size -= count;
  }
}

void queue_clear(struct queue *queue) {
  queue->fresh = 0;
  queue_drop(queue, queue->size);
}
