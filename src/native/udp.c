#include "udp.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/udp.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "give_up.h"
#include "socket.h"

enum { LISTENER_BUFFER = 4 << 20, PORT_BUFFER = 1 << 20 };

union control {
  struct cmsghdr header;
  char bytes[CMSG_SPACE(sizeof(struct sockaddr_in6))];
};

// A limit, not an allocation. Without privileges the kernel lowers it to what its sysctls allow.
static void widen(int fd, int bytes) {
  if (socket_set_int(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes) != 0) socket_set_int(fd, SOL_SOCKET, SO_RCVBUF, bytes);
}

static bool make_transparent(int fd, int family) {
  return (family == AF_INET ? socket_set_int(fd, SOL_IP, IP_TRANSPARENT, 1)
                            : socket_set_int(fd, SOL_IPV6, IPV6_TRANSPARENT, 1)) == 0;
}

int udp_open(int family, const struct egress *egress) {
  int fd = egress_open(family, SOCK_DGRAM, egress);
  if (fd >= 0) widen(fd, PORT_BUFFER);
  return fd;
}

int udp_listen(const struct endpoint *at, const struct egress *egress, bool transparent, int inherited) {
  union kernel_address address;
  socklen_t length = endpoint_to_kernel(at, &address);
  int family = address.any.sa_family;
  int fd = inherited < 0 ? egress_socket(family, SOCK_DGRAM, 0, egress) : fcntl(inherited, F_DUPFD_CLOEXEC, 0);
  if (fd < 0) return inherited < 0 ? fd : -errno;
  widen(fd, LISTENER_BUFFER);
  socket_set_int(fd, SOL_SOCKET, SO_SNDBUF, LISTENER_BUFFER);
  socket_set_int(fd, SOL_IP, IP_RECVORIGDSTADDR, 1);
  if (family == AF_INET6) {
    socket_set_int(fd, SOL_IPV6, IPV6_V6ONLY, 0);
    socket_set_int(fd, SOL_IPV6, IPV6_RECVORIGDSTADDR, 1);
  }
  if (transparent && !make_transparent(fd, family)) return give_up(fd);
  if (inherited < 0 && bind(fd, &address.any, length) != 0) return give_up(fd);
  return fd;
}

int udp_open_raw(int family, int protocol, const struct egress *egress) {
  int fd = egress_socket(family, SOCK_RAW, protocol, egress);
  if (fd < 0) return fd;
  // A raw socket gets a copy of every packet to its address, so it is given one that no packet has.
  const struct endpoint nowhere4 = {{0, 0, 0xffff, 1}, 0}, nowhere6 = {{0x01000000, 0, 0, 1}, 0};
  union kernel_address address;
  socklen_t length = endpoint_to_kernel(family == AF_INET ? &nowhere4 : &nowhere6, &address);
  socket_set_int(fd, SOL_SOCKET, SO_SNDBUFFORCE, LISTENER_BUFFER);
  return make_transparent(fd, family) && bind(fd, &address.any, length) == 0 ? fd : give_up(fd);
}

int udp_try_route(const struct endpoint *to, const struct egress *egress) {
  union kernel_address address;
  socklen_t length = endpoint_to_kernel(to, &address);
  int fd = egress_open(address.any.sa_family, SOCK_DGRAM, egress);
  if (fd < 0) return fd;
  if (connect(fd, &address.any, length) != 0) return give_up(fd);
  close(fd);
  return 0;
}

// The only control message that a socket here asks for.
static struct endpoint destination_of(struct msghdr *message) {
  struct cmsghdr *control = CMSG_FIRSTHDR(message);
  union kernel_address address;
  if (!control || control->cmsg_len < CMSG_LEN(0) || control->cmsg_len > CMSG_LEN(sizeof address))
    return (struct endpoint){0};
  memcpy(&address, CMSG_DATA(control), control->cmsg_len - CMSG_LEN(0));
  return endpoint_from_kernel(&address);
}

int udp_receive(int fd, char *slots, struct udp_note *notes) {
  struct mmsghdr messages[UDP_MOST_AT_ONCE];
  struct iovec parts[UDP_MOST_AT_ONCE];
  union kernel_address senders[UDP_MOST_AT_ONCE];
  union control controls[UDP_MOST_AT_ONCE];
  for (int i = 0; i < UDP_MOST_AT_ONCE; i++) {
    parts[i] = (struct iovec){slots + i * UDP_SLOT_BYTES, UDP_SLOT_BYTES};
    messages[i].msg_hdr = (struct msghdr){.msg_name = &senders[i],
                                          .msg_namelen = sizeof senders[i],
                                          .msg_iov = &parts[i],
                                          .msg_iovlen = 1,
                                          .msg_control = &controls[i],
                                          .msg_controllen = sizeof controls[i]};
  }
  int count = recvmmsg(fd, messages, UDP_MOST_AT_ONCE, 0, NULL);
  if (count < 0) return -errno;
  for (int i = 0; i < count; i++) {
    notes[i] = (struct udp_note){(int32_t)messages[i].msg_len, endpoint_from_kernel(&senders[i]),
                                 destination_of(&messages[i].msg_hdr)};
  }
  return count;
}

static void add_control(struct msghdr *message, int level, int type, const void *data, size_t size) {
  struct cmsghdr *control = (struct cmsghdr *)((char *)message->msg_control + message->msg_controllen);
  *control = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
  memcpy(CMSG_DATA(control), data, size);
  message->msg_controllen += CMSG_SPACE(size);
}

static void set_source(struct msghdr *message, const struct endpoint *from) {
  union kernel_address source;
  endpoint_to_kernel(from, &source);
  struct in_pktinfo v4 = {.ipi_spec_dst = source.v4.sin_addr};
  struct in6_pktinfo v6 = {.ipi6_addr = source.v6.sin6_addr};
  if (source.any.sa_family == AF_INET) add_control(message, SOL_IP, IP_PKTINFO, &v4, sizeof v4);
  else add_control(message, SOL_IPV6, IPV6_PKTINFO, &v6, sizeof v6);
}

int udp_send(int fd, struct iovec parts[2], const struct endpoint *to, const struct endpoint *from, uint16_t segment) {
  union kernel_address address;
  union control controls[2] = {0};
  struct msghdr message = {.msg_name = &address,
                           .msg_namelen = endpoint_to_kernel(to, &address),
                           .msg_iov = parts,
                           .msg_iovlen = 2,
                           .msg_control = controls};
  if (from) set_source(&message, from);
  if (segment) add_control(&message, SOL_UDP, UDP_SEGMENT, &segment, sizeof segment);
  return sendmsg(fd, &message, 0) < 0 ? -errno : 0;
}
