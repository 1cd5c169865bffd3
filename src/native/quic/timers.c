#include "timers.h"

#include <stdlib.h>
#include <time.h>

uint64_t now;
// The root is at 1.
static struct timer **heap;
static size_t count, capacity;

void clock_update(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  now = time.tv_sec * UINT64_C(1000000000) + time.tv_nsec;
}

static void put(struct timer *timer, size_t place) { (heap[place] = timer)->place = place; }

void timer_set(struct timer *timer, uint64_t deadline) {
  size_t place = timer->place;
  for (; place > 1 && heap[place / 2]->deadline > deadline; place /= 2) put(heap[place / 2], place);
  for (size_t child; (child = 2 * place) <= count; place = child) {
    if (child < count && heap[child + 1]->deadline < heap[child]->deadline) child++;
    if (heap[child]->deadline >= deadline) break;
    put(heap[child], place);
  }
  timer->deadline = deadline;
  put(timer, place);
}

bool timer_add(struct timer *timer) {
  if (count + 1 >= capacity) {
    struct timer **more = reallocarray(heap, 2 * (count + 1), sizeof *heap);
    if (!more) return false;
    heap = more;
    capacity = 2 * (count + 1);
  }
  timer->deadline = NEVER;
  put(timer, ++count);
  return true;
}

void timer_remove(struct timer *timer) {
  if (!timer->place) return;
  struct timer *last = heap[count--];
  if (last != timer) {
    put(last, timer->place);
    timer_set(last, last->deadline);
  }
  timer->place = 0;
}

struct timer *timer_first(void) {
  return count > 0 ? heap[1] : NULL;
}
