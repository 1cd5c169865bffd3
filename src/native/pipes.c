#include "pipes.h"

#include <fcntl.h>
#include <unistd.h>

bool pipes_take(struct pipes *pipes, struct pipe *pipe) {
  if (pipes->idle_count > 0) {
    *pipe = pipes->idle[--pipes->idle_count];
    if (pipes->unneeded > pipes->idle_count) pipes->unneeded = pipes->idle_count;
    return true;
  }
  int ends[2];
  if (pipes->open_count == MOST_PIPES || pipe2(ends, O_NONBLOCK | O_CLOEXEC) != 0) return false;
  // Refused beyond the user's pipe quota; a small pipe still works.
  fcntl(ends[0], F_SETPIPE_SZ, PIPE_BYTES);
  *pipe = (struct pipe){.out = ends[0], .in = ends[1]};
  pipes->open_count++;
  return true;
}

void pipes_return(struct pipes *pipes, struct pipe pipe) { pipes->idle[pipes->idle_count++] = pipe; }

void pipes_discard(struct pipes *pipes, struct pipe pipe) {
  close(pipe.out);
  close(pipe.in);
  pipes->open_count--;
}

void pipes_trim(struct pipes *pipes) {
  for (; pipes->unneeded > 0; pipes->unneeded--) pipes_discard(pipes, pipes->idle[--pipes->idle_count]);
  pipes->unneeded = pipes->idle_count;
}
