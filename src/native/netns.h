// Network namespaces that have no name, and last only while a descriptor, a socket or a process refers to them.
// Functions that can fail return a negative errno.
#pragma once

// Returns a descriptor for a new one. It can wait long for the kernel, so it is not for the event loop's thread.
int netns_create(void);
// Moves the calling thread into `netns`. A socket or a file of /proc stays in the namespace where it was opened.
int netns_enter(int netns);
// Must follow every netns_enter that succeeded, with only a system call or two between them. Keeps errno.
void netns_leave(void);
