#include "netns.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

static int home = -1;

static int open_current(void) {
  int fd = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
  return fd < 0 ? -errno : fd;
}

static void *move_out(void *result) {
  *(int *)result = unshare(CLONE_NEWNET) == 0 ? open_current() : -errno;
  return NULL;
}

// On a thread that then ends, so that none has to find its way back.
int netns_create(void) {
  int result;
  pthread_t thread;
  int error = pthread_create(&thread, NULL, move_out, &result);
  if (error) return -error;
  pthread_join(thread, NULL);
  return result;
}

// The way back can need a privilege that the way in does not, so it is tried before the first departure.
static int find_home(void) {
  int fd = open_current();
  if (fd < 0 || setns(fd, CLONE_NEWNET) == 0) return fd;
  int error = errno;
  close(fd);
  return -error;
}

int netns_enter(int netns) {
  if (home < 0 && (home = find_home()) < 0) return home;
  return setns(netns, CLONE_NEWNET) == 0 ? 0 : -errno;
}

void netns_leave(void) {
  int error = errno;
  // To go on would send everything through the wrong network.
  if (setns(home, CLONE_NEWNET) != 0) abort();
  errno = error;
}
