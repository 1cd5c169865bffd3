// TUN interfaces, and the thread that joins two of them. Functions that can fail return a negative errno.
#pragma once
#include <net/if.h>
#include <stdbool.h>

#include "siding.h"

// What stands before each packet.
struct tun_framing {
  bool has_protocol;
  // The size of the header that carries offloads, or 0.
  int offload_bytes;
};

// Creates the interface, or attaches to a persistent one, and returns a descriptor. `netns` is negative for this one.
int tun_open(const char *name, const struct tun_framing *framing, int netns);
// For a descriptor that another program has opened.
int tun_inspect(int fd, char name[IFNAMSIZ], struct tun_framing *framing);
// With offloads a packet can have 64 KiB and no checksum. Only for a framing with that header.
void tun_set_offloads(int fd, bool on);

// Copies packets both ways between two descriptors with the same framing, which stay the caller's. Returns a stream
// socket: its shutdown ends the copying. The errno of a failure comes on it as one byte, and then its end.
// UDP packets from `one` that fit go to `siding` instead, and then the eventfd `bell` is rung.
int tun_join(int one, int other, const struct tun_framing *framing, struct siding *siding, int bell);
