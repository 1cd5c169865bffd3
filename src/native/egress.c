#include "egress.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "give_up.h"
#include "netns.h"
#include "socket.h"

static int open_socket(void *data) {
  const int *kind = data;
  int fd = socket(kind[0], kind[1] | SOCK_NONBLOCK | SOCK_CLOEXEC, kind[2]);
  return fd < 0 ? -errno : fd;
}

int egress_socket(int family, int type, int protocol, const struct egress *egress) {
  int kind[] = {family, type, protocol};
  return egress->has_netns ? netns_open(egress->netns, open_socket, kind) : open_socket(kind);
}

static bool tie(int fd, int family, int type, const struct egress *egress) {
  if (egress->mark && socket_set_int(fd, SOL_SOCKET, SO_MARK, (int)egress->mark) != 0) return false;
  const char *device = egress->device;
  if (*device && setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, strlen(device)) != 0) return false;
  if (type == SOCK_STREAM && !egress->has_source) return true;
  // Otherwise each connection would take a port for itself, whatever its destination.
  if (type == SOCK_STREAM) socket_set_int(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
  union kernel_address source = {.v6.sin6_family = family};
  socklen_t length = egress->has_source ? endpoint_to_kernel(&egress->source, &source) : sizeof source;
  return bind(fd, &source.any, length) == 0;
}

int egress_open(int family, int type, const struct egress *egress) {
  int fd = egress_socket(family, type, 0, egress);
  if (fd < 0 || tie(fd, family, type, egress)) return fd;
  return give_up(fd);
}
