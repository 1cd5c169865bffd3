#include "command.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "netns.h"

static const int PASSED_ON[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH};
enum { PASSED_ON_COUNT = sizeof PASSED_ON / sizeof *PASSED_ON };

static _Atomic int child, early_signal;

static void pass_on(int number, siginfo_t *info, void *context) {
  (void)context;
  int error = errno;
  // A terminal signals its whole foreground group, the command included. Only its hang-up goes to the leader alone.
  bool has_it_too = info->si_code == SI_KERNEL && !(number == SIGHUP && getsid(0) == getpid());
  if (!child) early_signal = number;
  else if (!has_it_too) kill(child, number);
  errno = error;
}

static void pass_signals(bool on) {
  struct sigaction passing = {.sa_sigaction = pass_on, .sa_flags = SA_SIGINFO | SA_RESTART};
  struct sigaction usual = {.sa_handler = SIG_DFL};
  for (int i = 0; i < PASSED_ON_COUNT; i++) sigaction(PASSED_ON[i], on ? &passing : &usual, NULL);
}

static bool write_file(const char *path, const char *text, int flags) {
  int fd = open(path, O_WRONLY | O_CLOEXEC | flags, 0644);
  return fd >= 0 && write(fd, text, strlen(text)) >= 0 && close(fd) == 0;
}

static bool map_to_itself(const char *path, unsigned id) {
  char line[32];
  snprintf(line, sizeof line, "%u %u 1", id, id);
  return write_file(path, line, 0);
}

static bool enter(int netns) {
  unsigned user = geteuid(), group = getegid();
  if (netns_join_owner(netns)) {
    // After a start with capabilities, its own files in /proc would be root's.
    prctl(PR_SET_DUMPABLE, 1);
    if (!map_to_itself("/proc/self/uid_map", user) || !write_file("/proc/self/setgroups", "deny", 0) ||
        !map_to_itself("/proc/self/gid_map", group)) {
      return false;
    }
  }
  return setns(netns, CLONE_NEWNET) == 0;
}

static bool hide(char **folders, char **files) {
  if (!*folders) return true;
  // As a slave it still sees the host's later mounts, and the host sees none of these.
  if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) != 0) return false;
  for (; *folders; folders++) {
    if (mount("turnout", *folders, "tmpfs", MS_NOSUID | MS_NODEV, "mode=755,size=1m") != 0) return false;
  }
  for (; *files; files += 2) {
    if (!write_file(files[0], files[1], O_CREAT)) return false;
  }
  return true;
}

static bool disarm(void) {
  for (int capability = 0; prctl(PR_CAPBSET_DROP, capability) == 0; capability++) continue;
  struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
  struct __user_cap_data_struct none[_LINUX_CAPABILITY_U32S_3] = {0};
  // Otherwise root would have them back after the next exec.
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && syscall(SYS_capset, &header, none) == 0;
}

// Undoes what Node has done to the signals and the standard descriptors. Returns only on failure.
static enum command_step become(const struct command *command) {
  if (!enter(command->netns)) return STEP_ENTER;
  if (!hide(command->hidden, command->files)) return STEP_HIDE;
  if (!disarm()) return STEP_DISARM;
  for (int fd = 0; fd <= 2; fd++) fcntl(fd, F_SETFD, 0);
  for (int fd = 1; fd <= 2; fd++) fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK);
  for (int number = 1; number < NSIG; number++) signal(number, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  execvpe(command->words[0], command->words, command->environment);
  return STEP_EXECUTE;
}

int command_start(const struct command *command, enum command_step *step) {
  struct {
    enum command_step step;
    int error;
  } failure = {STEP_FORK, 0};
  *step = STEP_FORK;
  int news[2];
  if (pipe2(news, O_CLOEXEC) != 0) return -errno;
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pass_signals(true);
  pid_t pid = fork();
  if (pid == 0) {
    failure.step = become(command);
    failure.error = errno;
    _exit(write(news[1], &failure, sizeof failure) < 0 ? 1 : 127);
  }
  if (pid < 0) failure.error = errno;
  close(news[1]);
  if (pid > 0 && read(news[0], &failure, sizeof failure) > 0) waitpid(pid, NULL, 0);
  close(news[0]);
  if (failure.error) pass_signals(false);
  else child = pid;
  if (child && early_signal) kill(child, early_signal);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  *step = failure.step;
  return -failure.error;
}

int command_pid(void) { return child; }

int command_reap(void) {
  siginfo_t info = {0};
  if (!child || waitid(P_PID, child, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || !info.si_pid) return COMMAND_RUNNING;
  // While its process ID is still taken.
  pass_signals(false);
  waitpid(child, NULL, 0);
  child = 0;
  return info.si_code == CLD_EXITED ? info.si_status : -info.si_status;
}

void command_die_by(int number) {
  // A dump of this process would be of no use, and could take the place of the command's.
  prctl(PR_SET_DUMPABLE, 0);
  signal(number, SIG_DFL);
  raise(number);
}
