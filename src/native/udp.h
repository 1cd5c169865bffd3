// Datagram sockets. Functions that can fail return a negative errno.
#pragma once
#include <sys/uio.h>

#include "egress.h"

// Keep in step with net/udp/socket.ts.
enum { UDP_SLOT_BYTES = 65536, UDP_MOST_AT_ONCE = 32 };

struct udp_note {
  int32_t size;
  // `to` is all zero unless the socket is a listener.
  struct endpoint from, to;
};

// These three return a descriptor. A listener and a raw socket heed only the namespace of `egress`.
int udp_open(int family, const struct egress *egress);
// `inherited` is a socket to copy that is bound there already, or -1.
int udp_listen(const struct endpoint *at, const struct egress *egress, bool transparent, int inherited);
// Sends `protocol` from any address, and receives nothing.
int udp_open_raw(int family, int protocol, const struct egress *egress);

// 0 if a socket with these ties has a route there. Sends nothing.
int udp_try_route(const struct endpoint *to, const struct egress *egress);
// Fills one slot and one note for each datagram, and returns their number.
int udp_receive(int fd, char *slots, struct udp_note *notes);
// `from` may be NULL, and its port is ignored. With `segment` the bytes are cut into datagrams of that size.
int udp_send(int fd, struct iovec parts[2], const struct endpoint *to, const struct endpoint *from, uint16_t segment);
