// Network namespaces that have no name, and last only while a descriptor, a socket or a process refers to them.
// Functions that can fail return a negative errno.
#pragma once
#include <stdbool.h>

// Returns a descriptor for a new one. It can wait long for the kernel, so it is not for the event loop's thread.
int netns_create(void);
// The same without privileges. It belongs to a new user namespace, over which this process has every capability.
int netns_create_owned(void);
// Calls `open` in `netns`, and returns its descriptor or negative errno. It is for a system call or two: a socket or a
// file of /proc stays in the namespace where it was opened.
int netns_open(int netns, int (*open)(void *), void *argument);
// Moves a process with one thread into the user namespace that owns `netns`. False if it is there, or may not go.
bool netns_join_owner(int netns);
