#pragma once
#include <errno.h>
#include <unistd.h>

// For a descriptor whose set-up has just failed: closes it, and returns that failure's errno negated.
static inline int give_up(int fd) {
  int error = errno;
  close(fd);
  return -error;
}
