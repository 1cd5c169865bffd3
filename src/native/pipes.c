#include "pipes.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <unistd.h>

static atomic_int open_count;

bool pipes_take(struct pipes *pipes, struct pipe *pipe) {
  if (pipes->idle_count > 0) {
    *pipe = pipes->idle[--pipes->idle_count];
    if (pipes->unneeded > pipes->idle_count) pipes->unneeded = pipes->idle_count;
    return true;
  }
  int ends[2];
  if (++open_count > MOST_PIPES || pipe2(ends, O_NONBLOCK | O_CLOEXEC) != 0) {
    open_count--;
    return false;
  }
  // Refused beyond the user's pipe quota; a small pipe still works.
  fcntl(ends[0], F_SETPIPE_SZ, PIPE_BYTES);
  *pipe = (struct pipe){.out = ends[0], .in = ends[1]};
  return true;
}

void pipes_return(struct pipes *pipes, struct pipe pipe) { pipes->idle[pipes->idle_count++] = pipe; }

void pipes_discard(struct pipe pipe) {
  close(pipe.out);
  close(pipe.in);
  open_count--;
}

void pipes_trim(struct pipes *pipes) {
  for (; pipes->unneeded > 0; pipes->unneeded--) pipes_discard(pipes->idle[--pipes->idle_count]);
  pipes->unneeded = pipes->idle_count;
}
