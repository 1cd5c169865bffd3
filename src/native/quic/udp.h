// UDP sockets that move many packets in one system call, and know which local address each is for.
#pragma once
#include "../endpoint.h"
#include "compat.h"

// The most that the kernel takes in one send.
enum { BURST_BYTES = 65507, BURST_PACKETS = 64 };

struct udp {
  // -1 when closed.
  int fd;
  bool connected;
  // Cleared when the kernel or the interface turns out not to segment.
  bool segments;
  union kernel_address local, remote;
  // Neither may free the `udp`. `on_error` is called for connected sockets only.
  void (*on_packet)(struct udp *udp, const ngtcp2_path *path, const uint8_t *bytes, size_t size);
  void (*on_error)(struct udp *udp, int error);
};

// Packets of `segment` bytes each, of which the last may be shorter.
struct burst {
  ngtcp2_path_storage route;
  size_t size, segment;
  uint8_t bytes[];
};

// These return 0 or an errno, and join the socket to `udp_epoll`.
int udp_listen(struct udp *udp, const struct endpoint *at);
int udp_connect(struct udp *udp, const struct endpoint *to, int mark);
// Moves to a new socket if this host would now reach the peer from another address. The path keeps its old name, so to
// ngtcp2 nothing has changed and to the peer a NAT has.
void udp_follow_route(struct udp *udp, int mark);
void udp_close(struct udp *udp);
int udp_count(void);
// The data of its events is a `struct udp`.
extern int udp_epoll;

ngtcp2_path udp_path(struct udp *udp);
void udp_receive(struct udp *udp);
// Returns 0 or an errno.
int udp_send(struct udp *udp, const ngtcp2_path *path, const uint8_t *bytes, size_t size, size_t segment);
