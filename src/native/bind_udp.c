// Datagram sockets as TypeScript sees them. net/addon.ts states each function's contract.
#include <errno.h>
#include <sys/socket.h>

#include "binding.h"
#include "socket.h"
#include "udp.h"

static int to_family(napi_env env, napi_value value) { return to_int(env, value) == 4 ? AF_INET : AF_INET6; }

static napi_value watched(napi_env env, int fd) { return from_int(env, fd < 0 ? fd : adopt_datagram_socket(fd)); }

static int to_descriptor(napi_env env, napi_value handle) {
  struct socket *socket = socket_find(to_int(env, handle));
  return socket && socket->role == SOCKET_DATAGRAMS ? socket->fd : -1;
}

BINDING(js_open_udp) {
  ARGUMENTS(5);
  struct egress egress = to_egress(env, args + 1);
  return from_int(env, egress_open(to_family(env, args[0]), SOCK_DGRAM, &egress));
}

BINDING(js_open_udp_port) {
  ARGUMENTS(5);
  struct egress egress = to_egress(env, args + 1);
  return watched(env, udp_open(to_family(env, args[0]), &egress));
}

BINDING(js_listen_udp) {
  ARGUMENTS(11);
  struct endpoint at = to_endpoint(env, args);
  struct egress egress = to_egress(env, args + 6);
  return watched(env, udp_listen(&at, &egress, to_int(env, args[5]), to_optional_fd(env, args[10])));
}

BINDING(js_open_raw) {
  ARGUMENTS(6);
  struct egress egress = to_egress(env, args + 2);
  return watched(env, udp_open_raw(to_family(env, args[0]), to_int(env, args[1]), &egress));
}

BINDING(js_try_udp_route) {
  ARGUMENTS(9);
  struct endpoint to = to_endpoint(env, args);
  struct egress egress = to_egress(env, args + 5);
  return from_int(env, udp_try_route(&to, &egress));
}

BINDING(js_receive_datagrams) {
  ARGUMENTS(3);
  size_t bytes, words;
  char *slots = to_array(env, args[1], &bytes);
  struct udp_note *notes = to_array(env, args[2], &words);
  if (bytes < UDP_MOST_AT_ONCE * UDP_SLOT_BYTES || words * 4 < UDP_MOST_AT_ONCE * sizeof *notes) {
    return from_int(env, -EINVAL);
  }
  return from_int(env, udp_receive(to_descriptor(env, args[0]), slots, notes));
}

BINDING(js_send_datagram) {
  ARGUMENTS(5);
  struct iovec parts[2];
  for (int i = 0; i < 2; i++) parts[i].iov_base = to_array(env, args[1 + i], &parts[i].iov_len);
  size_t words;
  const struct endpoint *path = to_array(env, args[3], &words);
  size_t count = words * 4 / sizeof *path;
  if (count == 0) return from_int(env, -EINVAL);
  return from_int(
      env, udp_send(to_descriptor(env, args[0]), parts, &path[0], count > 1 ? &path[1] : NULL, to_int(env, args[4])));
}

void export_udp(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("openUdp", js_open_udp),           EXPORT("openUdpPort", js_open_udp_port),
      EXPORT("listenUdp", js_listen_udp),       EXPORT("openRaw", js_open_raw),
      EXPORT("tryUdpRoute", js_try_udp_route),  EXPORT("receiveDatagrams", js_receive_datagrams),
      EXPORT("sendDatagram", js_send_datagram),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
