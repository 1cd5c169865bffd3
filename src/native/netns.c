#include "netns.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/nsfs.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "give_up.h"

enum { ENVOY_STACK = 65536 };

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
  return give_up(fd);
}

static int enter(int netns) {
  if (home < 0 && (home = find_home()) < 0) return home;
  return setns(netns, CLONE_NEWNET) == 0 ? 0 : -errno;
}

static void leave(void) {
  // To go on would send everything through the wrong network.
  if (setns(home, CLONE_NEWNET) != 0) abort();
}

struct errand {
  // Negative to stay where the envoy starts.
  int netns;
  int (*open)(void *);
  void *argument;
  int result;
};

bool netns_join_owner(int netns) {
  int owner = ioctl(netns, NS_GET_USERNS);
  if (owner < 0) return false;
  bool joined = setns(owner, CLONE_NEWUSER) == 0;
  close(owner);
  return joined;
}

static int run_errand(void *data) {
  struct errand *errand = data;
  bool arrived = errand->netns < 0 || (netns_join_owner(errand->netns) && setns(errand->netns, CLONE_NEWNET) == 0);
  errand->result = arrived ? errand->open(errand->argument) : -EPERM;
  return 0;
}

// A process with threads cannot change its user namespace, and none can come back. So an envoy goes: a process of a
// few system calls that shares this one's memory and descriptors, while the calling thread waits.
static int send_envoy(struct errand errand, int new_namespaces) {
  _Alignas(16) char stack[ENVOY_STACK];
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  errand.result = -ECANCELED;
  pid_t pid = clone(run_errand, stack + sizeof stack, CLONE_VM | CLONE_FILES | CLONE_VFORK | new_namespaces, &errand);
  if (pid < 0) errand.result = -errno;
  else waitpid(pid, NULL, __WCLONE);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  return errand.result;
}

static int open_there(void *unused) {
  (void)unused;
  return open_current();
}

int netns_create_owned(void) {
  return send_envoy((struct errand){.netns = -1, .open = open_there}, CLONE_NEWUSER | CLONE_NEWNET);
}

int netns_open(int netns, int (*open)(void *), void *argument) {
  int entered = enter(netns);
  if (entered == -EPERM) return send_envoy((struct errand){netns, open, argument, 0}, 0);
  if (entered < 0) return entered;
  int fd = open(argument);
  leave();
  return fd;
}
