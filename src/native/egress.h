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

// Returns a descriptor of `type` that has started to connect, or a negative errno. No tie is ever left out.
int egress_connect(int type, const struct endpoint *to, const struct egress *egress, bool speaks_first);
