// Listening sockets that a service manager holds too. net/addon.ts states each function's contract.
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "binding.h"
#include "socket.h"

// Keep in step with net/inherited.ts.
enum kind { OTHER, TCP, UDP, UNIX };

static int option(int fd, int level, int name) {
  int value = 0;
  getsockopt(fd, level, name, &value, &(socklen_t){sizeof value});
  return value;
}

static enum kind kind_of(int fd) {
  int protocol = option(fd, SOL_SOCKET, SO_PROTOCOL), family = option(fd, SOL_SOCKET, SO_DOMAIN);
  bool listens = option(fd, SOL_SOCKET, SO_TYPE) == SOCK_STREAM && option(fd, SOL_SOCKET, SO_ACCEPTCONN);
  if (family == AF_UNIX) return listens ? UNIX : OTHER;
  if (family != AF_INET && family != AF_INET6) return OTHER;
  return protocol == IPPROTO_UDP ? UDP : protocol == IPPROTO_TCP && listens ? TCP : OTHER;
}

BINDING(js_inherit) {
  ARGUMENTS(3);
  int fd = to_int(env, args[0]);
  size_t count, room;
  uint32_t *words = to_array(env, args[1], &count);
  char *path = to_array(env, args[2], &room);
  struct sockaddr_un address = {0};
  if (count != 6 || room < sizeof address.sun_path) return from_int(env, -EINVAL);
  enum kind kind = kind_of(fd);
  if (kind == OTHER) return from_int(env, kind);
  if (fcntl(fd, F_SETFD, FD_CLOEXEC) != 0 || fcntl(fd, F_SETFL, O_NONBLOCK) != 0) return from_int(env, -errno);
  if (kind == UNIX) {
    getsockname(fd, (struct sockaddr *)&address, &(socklen_t){sizeof address});
    if (!address.sun_path[0]) address.sun_path[0] = '@';
    memcpy(path, address.sun_path, sizeof address.sun_path);
  } else {
    struct endpoint at = endpoint_local(fd);
    memcpy(words, at.words, sizeof at.words);
    words[4] = at.port;
    words[5] = option(fd, IPPROTO_IPV6, IPV6_V6ONLY);
  }
  return from_int(env, kind);
}

BINDING(js_share) {
  ARGUMENTS(1);
  struct socket *socket = socket_find(to_int(env, args[0]));
  if (!socket) return NULL;
  socket->shared = true;
  socket_pause(socket);
  // For a listener, this field is the length of its queue.
  struct tcp_info state = {0};
  getsockopt(socket->fd, IPPROTO_TCP, TCP_INFO, &state, &(socklen_t){sizeof state});
  socket->early_clients = state.tcpi_unacked;
  return NULL;
}

BINDING(js_is_awaited) {
  ARGUMENTS(1);
  struct pollfd question = {.fd = to_int(env, args[0]), .events = POLLIN};
  return from_int(env, poll(&question, 1, 0) == 1 && (question.revents & POLLIN));
}

void export_inherited(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("inherit", js_inherit),
      EXPORT("share", js_share),
      EXPORT("isAwaited", js_is_awaited),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
