// Asks the kernel which way a socket's packets would go.
#pragma once
#include "egress.h"

struct route {
  uint32_t table;
  char device[IFNAMSIZ];
};

// Heeds the mark and the source of `egress`, and nothing else of it. Returns 0 or a negative errno. It never waits.
int route_find(const struct endpoint *to, const struct egress *egress, struct route *route);
