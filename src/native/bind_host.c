// Calls about this host and process that Node lacks. net/addon.ts states each function's contract.
#include <errno.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "binding.h"
#include "socket.h"

BINDING(js_descriptor_limit) {
  (void)info;
  struct rlimit limit = {0};
  getrlimit(RLIMIT_NOFILE, &limit);
  rlim_t most = 1 << HANDLE_FD_BITS;
  return from_int(env, limit.rlim_cur < most ? limit.rlim_cur : most);
}

static napi_value close_with(napi_env env, int fd, bool succeeded) {
  int result = succeeded ? 0 : -errno;
  close(fd);
  return from_int(env, result);
}

BINDING(js_try_mark) {
  ARGUMENTS(1);
  int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (fd < 0) return from_int(env, -errno);
  return close_with(env, fd, socket_set_int(fd, SOL_SOCKET, SO_MARK, to_int(env, args[0])) == 0);
}

BINDING(js_send_unix_datagram) {
  ARGUMENTS(2);
  // Kept open, so that a watchdog is still fed when descriptors have run out.
  static int fd = -1;
  if (fd < 0 && (fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) < 0) return from_int(env, -errno);

  struct sockaddr_un address = {.sun_family = AF_UNIX};
  size_t path_size = 0, size;
  napi_get_value_string_utf8(env, args[0], NULL, 0, &path_size);
  if (path_size >= sizeof address.sun_path) return from_int(env, -ENAMETOOLONG);
  napi_get_value_string_utf8(env, args[0], address.sun_path, sizeof address.sun_path, NULL);
  if (address.sun_path[0] == '@') address.sun_path[0] = '\0';
  const void *bytes = to_array(env, args[1], &size);
  socklen_t length = offsetof(struct sockaddr_un, sun_path) + path_size;
  return from_int(env, sendto(fd, bytes, size, MSG_NOSIGNAL, (struct sockaddr *)&address, length) < 0 ? -errno : 0);
}

void export_host(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("descriptorLimit", js_descriptor_limit),
      EXPORT("tryMark", js_try_mark),
      EXPORT("sendUnixDatagram", js_send_unix_datagram),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
