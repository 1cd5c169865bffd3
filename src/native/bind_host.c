// Calls about this host and process that Node lacks. net/addon.ts states each function's contract.
#include <errno.h>
#include <sys/file.h>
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

// Returns the address's length, or 0 if the path is too long.
static socklen_t to_unix_address(napi_env env, napi_value path, struct sockaddr_un *address) {
  *address = (struct sockaddr_un){.sun_family = AF_UNIX};
  size_t size = 0;
  napi_get_value_string_utf8(env, path, NULL, 0, &size);
  if (size >= sizeof address->sun_path) return 0;
  napi_get_value_string_utf8(env, path, address->sun_path, sizeof address->sun_path, NULL);
  if (address->sun_path[0] == '@') address->sun_path[0] = '\0';
  return offsetof(struct sockaddr_un, sun_path) + size;
}

BINDING(js_send_unix_datagram) {
  ARGUMENTS(2);
  // Kept open, so that a watchdog is still fed when descriptors have run out.
  static int fd = -1;
  if (fd < 0 && (fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) < 0) return from_int(env, -errno);

  struct sockaddr_un address;
  socklen_t length = to_unix_address(env, args[0], &address);
  if (length == 0) return from_int(env, -ENAMETOOLONG);
  size_t size;
  const void *bytes = to_array(env, args[1], &size);
  return from_int(env, sendto(fd, bytes, size, MSG_NOSIGNAL, (struct sockaddr *)&address, length) < 0 ? -errno : 0);
}

BINDING(js_open_unix) {
  ARGUMENTS(2);
  struct sockaddr_un address;
  socklen_t length = to_unix_address(env, args[0], &address);
  if (length == 0) return from_int(env, -ENAMETOOLONG);
  int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (fd < 0) return from_int(env, -errno);
  struct sockaddr *to = (struct sockaddr *)&address;
  int result = to_int(env, args[1]) ? bind(fd, to, length) : connect(fd, to, length);
  return result == 0 ? from_int(env, fd) : close_with(env, fd, false);
}

BINDING(js_peer_id) {
  ARGUMENTS(2);
  struct ucred peer;
  if (getsockopt(to_int(env, args[0]), SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) < 0) {
    return from_int(env, -errno);
  }
  napi_value result = NULL;
  napi_create_uint32(env, to_int(env, args[1]) ? (uint32_t)peer.pid : peer.uid, &result);
  return result;
}

BINDING(js_lock_file) {
  ARGUMENTS(1);
  return from_int(env, flock(to_int(env, args[0]), LOCK_EX | LOCK_NB) == 0 ? 0 : -errno);
}

void export_host(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("descriptorLimit", js_descriptor_limit),
      EXPORT("tryMark", js_try_mark),
      EXPORT("sendUnixDatagram", js_send_unix_datagram),
      EXPORT("openUnix", js_open_unix),
      EXPORT("peerId", js_peer_id),
      EXPORT("lockFile", js_lock_file),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
