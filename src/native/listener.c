#include "listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/socket.h>

#include "give_up.h"

// SO_ORIGINAL_DST and IP6T_SO_ORIGINAL_DST, whose kernel headers clash with the C library's.
enum { ORIGINAL_DESTINATION = 80 };
// The kernel lowers this to net.core.somaxconn.
enum { BACKLOG = 65535 };

int32_t listener_open(int epoll_fd, const struct endpoint *at, const char *congestion, const struct egress *egress,
                      bool transparent, int inherited) {
  union kernel_address address;
  socklen_t length = endpoint_to_kernel(at, &address);
  int fd = inherited < 0 ? egress_socket(address.any.sa_family, SOCK_STREAM, 0, egress)
                         : fcntl(inherited, F_DUPFD_CLOEXEC, 0);
  if (fd < 0) return inherited < 0 ? fd : -errno;
  socket_set_int(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  socket_set_int(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  if (address.any.sa_family == AF_INET6) socket_set_int(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  if ((*congestion && setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, congestion, strlen(congestion)) != 0) ||
      (transparent && socket_set_int(fd, SOL_IP, IP_TRANSPARENT, 1) != 0) ||
      (inherited < 0 && bind(fd, &address.any, length) != 0))
    return give_up(fd);
  int32_t handle = socket_adopt(epoll_fd, fd, SOCKET_LISTENER);
  if (handle < 0) return handle;

  struct socket *listener = socket_find(handle);
  listener->local = endpoint_local(fd);
  // Before the first client, which inherits the options.
  socket_make_durable(listener);
  if (listen(fd, BACKLOG) == 0) return handle;
  int error = errno;
  socket_close(listener, false);
  return -error;
}

static void find_destination(int fd, uint32_t listening_port, struct arrival *arrival) {
  union kernel_address address;
  socklen_t length = sizeof address;
  int level = endpoint_is_ipv4(&arrival->peer) ? SOL_IP : SOL_IPV6;
  // Any error means no redirect: without connection tracking it is not even ENOENT.
  arrival->redirected = getsockopt(fd, level, ORIGINAL_DESTINATION, &address, &length) == 0;
  if (arrival->redirected) {
    arrival->destination = endpoint_from_kernel(&address);
    if (arrival->destination.port != listening_port) return;
  }
  struct endpoint local = endpoint_local(fd);
  arrival->redirected = arrival->redirected && !endpoint_equals(&arrival->destination, &local);
  if (!arrival->redirected) arrival->destination = local;
}

int32_t listener_accept(struct socket *listener, struct arrival *arrival) {
  union kernel_address peer;
  socklen_t length = sizeof peer;
  int fd = accept4(listener->fd, &peer.any, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);
  if (fd < 0) return -errno;
  int32_t handle = socket_adopt(listener->epoll_fd, fd, SOCKET_STREAM);
  if (handle < 0) return handle;

  struct socket *socket = socket_find(handle);
  if (listener->early_clients > 0) {
    listener->early_clients--;
    socket_set_int(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    socket_make_durable(socket);
  }
  socket->durable = socket->resets = socket->writable = true;
  arrival->peer = endpoint_from_kernel(&peer);
  find_destination(fd, listener->local.port, arrival);
  arrival->ours = socket_is_ours(&arrival->peer, &arrival->destination);
  return handle;
}
