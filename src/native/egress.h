// Outgoing sockets, and what ties one to a way out of this host.
#pragma once
#include <net/if.h>

#include "endpoint.h"

// All zero ties it to nothing.
struct egress {
  uint32_t mark;
  bool has_netns, has_source;
  int netns;
  struct endpoint source;
  char device[IFNAMSIZ];
};

// Returns a descriptor, or a negative errno. No tie is ever left out. A datagram socket is also given a port.
int egress_open(int family, int type, const struct egress *egress);
// The same, but it heeds only the namespace.
int egress_socket(int family, int type, int protocol, const struct egress *egress);
