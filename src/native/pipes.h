// A thread's pool of large pipes for splice. A flow holds one only while bytes wait in it, and may return it to another
// pool. MOST_PIPES counts those of all pools.
#pragma once
#include <stdbool.h>

enum { PIPE_BYTES = 1024 * 1024, MOST_PIPES = 48 };

struct pipe {
  int out, in;
};

struct pipes {
  struct pipe idle[MOST_PIPES];
  int idle_count;
  // The lowest idle_count since the last trim: so many were not needed.
  int unneeded;
};

// False when none can be had; the caller copies instead.
bool pipes_take(struct pipes *pipes, struct pipe *pipe);
void pipes_return(struct pipes *pipes, struct pipe pipe);
// For a pipe that still has bytes in it.
void pipes_discard(struct pipe pipe);
// Closes those that nobody took since the last call.
void pipes_trim(struct pipes *pipes);
