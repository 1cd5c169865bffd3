// Listening, accepting, and asking the firewall where a connection was going.
#pragma once
#include "socket.h"

struct arrival {
  struct endpoint peer;
  // The original destination if redirected, else the address that took the connection.
  struct endpoint destination;
  bool redirected;
  // It is the far end of a connection that this process made.
  bool ours;
};

// Both return a handle or a negative errno. `congestion` may be empty, and of `egress` only the namespace counts.
// `inherited` is a socket to copy that is bound there already, or -1.
int32_t listener_open(int epoll_fd, const struct endpoint *at, const char *congestion, const struct egress *egress,
                      bool transparent, int inherited);
int32_t listener_accept(struct socket *listener, struct arrival *arrival);
