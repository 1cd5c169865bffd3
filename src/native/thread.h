#pragma once
#include <pthread.h>
#include <signal.h>

// Starts a thread that nobody joins and that takes no signal. Returns an errno, or 0.
static inline int thread_start(const char *name, void *(*run)(void *), void *argument) {
  pthread_t thread;
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  int error = pthread_create(&thread, NULL, run, argument);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  if (error) return error;
  pthread_setname_np(thread, name);
  pthread_detach(thread);
  return 0;
}
