// The clock, and a heap of deadlines on it. Times are nanoseconds.
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define NEVER UINT64_MAX

struct timer {
  uint64_t deadline;
  // 0 when not in the heap.
  size_t place;
};

// As of the last `clock_update`.
extern uint64_t now;
void clock_update(void);

// Only adding can fail, so a timer stays in the heap for all of its owner's life.
bool timer_add(struct timer *timer);
void timer_set(struct timer *timer, uint64_t deadline);
void timer_remove(struct timer *timer);
// NULL if there is none.
struct timer *timer_first(void);
