#include "udp.h"

#include <errno.h>
#include <netinet/udp.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "timers.h"

enum { SOCKET_BUFFER = 4 << 20, MESSAGES = 16, MESSAGE_BYTES = 65536 };

struct control {
  _Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(int))];
};

int udp_epoll = -1;
static int count;

static bool set(int fd, int level, int name, int value) {
  return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

static socklen_t length_of(const union kernel_address *address) {
  return address->any.sa_family == AF_INET ? sizeof address->v4 : sizeof address->v6;
}

static int open_socket(int family) {
  int fd = socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return fd;
  if (!set(fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER)) set(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER);
  if (!set(fd, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER)) set(fd, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER);
  set(fd, SOL_UDP, UDP_GRO, 1);
  // Never fragment, and leave the packet size to ngtcp2's probes rather than to ICMP, which anyone can forge.
  set(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
  if (family == AF_INET6) set(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
  return fd;
}

// Closes `fd` and returns the errno from before.
static int give_up(int fd) {
  int error = errno;
  if (fd >= 0) close(fd);
  return error;
}

static bool watch(struct udp *udp, int fd) {
  return epoll_ctl(udp_epoll, EPOLL_CTL_ADD, fd, &(struct epoll_event){.events = EPOLLIN, .data.ptr = udp}) == 0;
}

static int adopt(struct udp *udp, int fd) {
  if (getsockname(fd, &udp->local.any, &(socklen_t){sizeof udp->local}) < 0 || !watch(udp, fd)) return give_up(fd);
  udp->fd = fd;
  // A kernel without segmentation would ignore the request and send one huge packet.
  udp->segments = set(fd, SOL_UDP, UDP_SEGMENT, 0);
  count++;
  return 0;
}

int udp_listen(struct udp *udp, const struct endpoint *at) {
  union kernel_address address;
  socklen_t length = endpoint_to_kernel(at, &address);
  int fd = open_socket(address.any.sa_family);
  if (fd < 0 && errno == EAFNOSUPPORT && !endpoint_is_ipv4(at) && endpoint_is_unspecified(at)) {
    return udp_listen(udp, &(struct endpoint){{0, 0, 0xffff, 0}, at->port});
  }
  if (fd < 0) return errno;
  bool ready = endpoint_is_ipv4(at)
                   ? set(fd, IPPROTO_IP, IP_PKTINFO, 1)
                   : set(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) && set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  return ready && bind(fd, &address.any, length) == 0 ? adopt(udp, fd) : give_up(fd);
}

static int dial(const union kernel_address *to, int mark) {
  int fd = open_socket(to->any.sa_family);
  if (fd >= 0 && (!mark || set(fd, SOL_SOCKET, SO_MARK, mark)) && connect(fd, &to->any, length_of(to)) == 0) return fd;
  return -give_up(fd);
}

int udp_connect(struct udp *udp, const struct endpoint *to, int mark) {
  endpoint_to_kernel(to, &udp->remote);
  udp->connected = true;
  int fd = dial(&udp->remote, mark);
  return fd < 0 ? -fd : adopt(udp, fd);
}

// A child process may hold the descriptor between its fork and exec, so closing alone would not leave the epoll.
static void drop(int fd) {
  epoll_ctl(udp_epoll, EPOLL_CTL_DEL, fd, NULL);
  close(fd);
}

void udp_follow_route(struct udp *udp, int mark) {
  int fd = dial(&udp->remote, mark);
  if (fd < 0) return;
  struct endpoint before = endpoint_local(udp->fd), after = endpoint_local(fd);
  if (memcmp(before.words, after.words, sizeof before.words) == 0 || !watch(udp, fd)) return (void)close(fd);
  drop(udp->fd);
  udp->fd = fd;
}

void udp_close(struct udp *udp) {
  if (udp->fd < 0) return;
  drop(udp->fd);
  udp->fd = -1;
  count--;
}

int udp_count(void) { return count; }

static ngtcp2_path path_between(union kernel_address *local, union kernel_address *remote) {
  return (ngtcp2_path){.local = {&local->any, length_of(local)}, .remote = {&remote->any, length_of(remote)}};
}

ngtcp2_path udp_path(struct udp *udp) { return path_between(&udp->local, &udp->remote); }

static void deliver(struct udp *udp, struct msghdr *message, size_t size) {
  union kernel_address local = udp->local;
  size_t segment = size;
  for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item; item = CMSG_NXTHDR(message, item)) {
    void *data = CMSG_DATA(item);
    if (item->cmsg_level == SOL_UDP && item->cmsg_type == UDP_GRO && *(int *)data > 0) {
      segment = *(int *)data;
    } else if (item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_PKTINFO) {
      local.v4.sin_addr = ((struct in_pktinfo *)data)->ipi_addr;
    } else if (item->cmsg_level == IPPROTO_IPV6 && item->cmsg_type == IPV6_PKTINFO) {
      local.v6.sin6_addr = ((struct in6_pktinfo *)data)->ipi6_addr;
    }
  }
  ngtcp2_path path = udp->connected ? udp_path(udp) : path_between(&local, message->msg_name);
  const uint8_t *bytes = message->msg_iov->iov_base;
  for (size_t at = 0; at < size && udp->fd >= 0; at += segment) {
    udp->on_packet(udp, &path, bytes + at, size - at < segment ? size - at : segment);
  }
}

void udp_receive(struct udp *udp) {
  static uint8_t bytes[MESSAGES][MESSAGE_BYTES];
  struct mmsghdr messages[MESSAGES];
  struct iovec parts[MESSAGES];
  struct control controls[MESSAGES];
  union kernel_address senders[MESSAGES];
  for (int i = 0; i < MESSAGES; i++) {
    parts[i] = (struct iovec){bytes[i], MESSAGE_BYTES};
    messages[i].msg_hdr = (struct msghdr){.msg_name = &senders[i],
                                          .msg_namelen = sizeof *senders,
                                          .msg_iov = &parts[i],
                                          .msg_iovlen = 1,
                                          .msg_control = &controls[i],
                                          .msg_controllen = sizeof *controls};
  }
  int received = recvmmsg(udp->fd, messages, MESSAGES, 0, NULL);
  clock_update();
  if (received < 0 && errno != EAGAIN && errno != EINTR && udp->connected) udp->on_error(udp, errno);
  for (int i = 0; i < received; i++) deliver(udp, &messages[i].msg_hdr, messages[i].msg_len);
}

static void add_control(struct msghdr *message, int level, int type, const void *data, size_t size) {
  struct cmsghdr *item = (struct cmsghdr *)((char *)message->msg_control + message->msg_controllen);
  *item = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
  memcpy(CMSG_DATA(item), data, size);
  message->msg_controllen += CMSG_SPACE(size);
}

static int send_once(struct udp *udp, const ngtcp2_path *path, const uint8_t *bytes, size_t size, size_t segment) {
  struct control control = {0};
  struct msghdr message = {.msg_iov = &(struct iovec){(void *)bytes, size}, .msg_iovlen = 1, .msg_control = &control};
  if (!udp->connected) {
    message.msg_name = path->remote.addr;
    message.msg_namelen = path->remote.addrlen;
    if (path->local.addr->sa_family == AF_INET) {
      struct in_pktinfo from = {.ipi_spec_dst = ((struct sockaddr_in *)path->local.addr)->sin_addr};
      add_control(&message, IPPROTO_IP, IP_PKTINFO, &from, sizeof from);
    } else {
      struct in6_pktinfo from = {.ipi6_addr = ((struct sockaddr_in6 *)path->local.addr)->sin6_addr};
      add_control(&message, IPPROTO_IPV6, IPV6_PKTINFO, &from, sizeof from);
    }
  }
  if (size > segment) add_control(&message, SOL_UDP, UDP_SEGMENT, &(uint16_t){segment}, sizeof(uint16_t));
  return sendmsg(udp->fd, &message, 0) < 0 ? errno : 0;
}

int udp_send(struct udp *udp, const ngtcp2_path *path, const uint8_t *bytes, size_t size, size_t segment) {
  int error = 0;
  if (udp->segments || size <= segment) {
    error = send_once(udp, path, bytes, size, segment);
    if (size <= segment || (error != EIO && error != EINVAL)) return error;
  }
  for (size_t at = 0; at < size; at += segment) {
    error = send_once(udp, path, bytes + at, size - at < segment ? size - at : segment, segment);
    // Part of a burst cannot be tried again, so the rest counts as lost.
    if (error) return at == 0 ? error : 0;
  }
  udp->segments = false;
  return 0;
}
