// A descriptor that turns readable at a fixed period.
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <sys/timerfd.h>
#include <unistd.h>

static inline int ticker_open(void) { return timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC); }

// The period is below a second; 0 stops it.
static inline void ticker_set(int fd, long period_ms) {
  struct timespec period = {.tv_nsec = period_ms * 1000000};
  timerfd_settime(fd, 0, &(struct itimerspec){period, period}, NULL);
}

// Whether a period has passed since the last call.
static inline bool ticker_read(int fd) {
  uint64_t periods;
  return read(fd, &periods, sizeof periods) > 0;
}
