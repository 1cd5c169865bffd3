// Interfaces and netlink as TypeScript sees them. net/addon.ts states each function's contract.
#include <errno.h>
#include <linux/netlink.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#include "binding.h"
#include "socket.h"
#include "tun.h"

static void put(napi_env env, napi_value object, const char *key, int32_t value) {
  napi_set_named_property(env, object, key, from_int(env, value));
}

// The kernel has acted on the messages by the time they are sent, and answers only those that failed.
BINDING(js_tell_kernel) {
  ARGUMENTS(3);
  struct egress place = to_place(env, args[2]);
  int fd = egress_socket(AF_NETLINK, SOCK_RAW, to_int(env, args[0]), &place);
  if (fd < 0) return from_int(env, fd);
  size_t size;
  const void *messages = to_array(env, args[1], &size);
  struct {
    struct nlmsghdr header;
    struct nlmsgerr body;
  } answer = {0};
  int result = send(fd, messages, size, 0) < 0 ? -errno : 0;
  if (recv(fd, &answer, sizeof answer, 0) > 0 && answer.header.nlmsg_type == NLMSG_ERROR) result = answer.body.error;
  close(fd);
  return from_int(env, result);
}

BINDING(js_ask_kernel) {
  ARGUMENTS(3);
  int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, to_int(env, args[0]));
  if (fd < 0) return from_int(env, -errno);
  // Without it a listing ignores its filters.
  setsockopt(fd, SOL_NETLINK, NETLINK_GET_STRICT_CHK, &(int){1}, sizeof(int));
  size_t size, room, filled = 0;
  const void *question = to_array(env, args[1], &size);
  char *answer = to_array(env, args[2], &room);
  // Each part of the answer is made within the call before.
  ssize_t count = send(fd, question, size, 0);
  while (count > 0 && filled < room && (count = recv(fd, answer + filled, room - filled, 0)) > 0) filled += count;
  int result = filled == room ? -EMSGSIZE : count < 0 && errno != EAGAIN ? -errno : (int)filled;
  close(fd);
  return from_int(env, result);
}

BINDING(js_describe_interface) {
  ARGUMENTS(2);
  struct egress place = to_place(env, args[1]);
  int fd = egress_socket(AF_INET, SOCK_DGRAM, 0, &place);
  if (fd < 0) return from_int(env, fd);
  struct ifreq index = {0};
  napi_get_value_string_utf8(env, args[0], index.ifr_name, IFNAMSIZ, NULL);
  struct ifreq mtu = index, flags = index;
  bool failed = ioctl(fd, SIOCGIFINDEX, &index) || ioctl(fd, SIOCGIFMTU, &mtu) || ioctl(fd, SIOCGIFFLAGS, &flags);
  int error = errno;
  close(fd);
  if (failed) return from_int(env, -error);
  napi_value facts = NULL;
  napi_create_object(env, &facts);
  put(env, facts, "index", index.ifr_ifindex);
  put(env, facts, "mtu", mtu.ifr_mtu);
  put(env, facts, "up", flags.ifr_flags & IFF_UP);
  return facts;
}

BINDING(js_open_tun) {
  ARGUMENTS(4);
  char name[IFNAMSIZ] = "";
  napi_get_value_string_utf8(env, args[0], name, sizeof name, NULL);
  struct tun_framing framing = {to_int(env, args[1]), to_int(env, args[2])};
  struct egress place = to_place(env, args[3]);
  return from_int(env, tun_open(name, &framing, place.has_netns ? place.netns : -1));
}

BINDING(js_inspect_tun) {
  ARGUMENTS(1);
  char name[IFNAMSIZ];
  struct tun_framing framing;
  int result = tun_inspect(to_int(env, args[0]), name, &framing);
  if (result < 0) return from_int(env, result);
  napi_value facts = NULL, text = NULL;
  napi_create_object(env, &facts);
  napi_create_string_utf8(env, name, NAPI_AUTO_LENGTH, &text);
  napi_set_named_property(env, facts, "name", text);
  put(env, facts, "hasProtocol", framing.has_protocol);
  put(env, facts, "offloadBytes", framing.offload_bytes);
  return facts;
}

BINDING(js_set_tun_offloads) {
  ARGUMENTS(2);
  tun_set_offloads(to_int(env, args[0]), to_int(env, args[1]));
  return NULL;
}

BINDING(js_join_tuns) {
  ARGUMENTS(6);
  size_t words;
  struct tun_framing framing = {to_int(env, args[2]), to_int(env, args[3])};
  struct siding *siding = to_array(env, args[4], &words);
  struct socket *bell = socket_find(to_int(env, args[5]));
  if (!bell || words * 4 < sizeof *siding) return from_int(env, -EINVAL);
  return from_int(env, tun_join(to_int(env, args[0]), to_int(env, args[1]), &framing, siding, bell->fd));
}

BINDING(js_write_frame) {
  ARGUMENTS(3);
  struct iovec parts[2];
  for (int i = 0; i < 2; i++) parts[i].iov_base = to_array(env, args[1 + i], &parts[i].iov_len);
  return from_int(env, writev(to_int(env, args[0]), parts, 2) < 0 ? -errno : 0);
}

BINDING(js_open_bell) {
  (void)info;
  int fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
  return from_int(env, fd < 0 ? -errno : adopt_datagram_socket(fd));
}

BINDING(js_hush_bell) {
  ARGUMENTS(1);
  struct socket *bell = socket_find(to_int(env, args[0]));
  if (bell) eventfd_read(bell->fd, &(eventfd_t){0});
  return NULL;
}

void export_links(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("tellKernel", js_tell_kernel),
      EXPORT("askKernel", js_ask_kernel),
      EXPORT("describeInterface", js_describe_interface),
      EXPORT("openTun", js_open_tun),
      EXPORT("inspectTun", js_inspect_tun),
      EXPORT("setTunOffloads", js_set_tun_offloads),
      EXPORT("joinTuns", js_join_tuns),
      EXPORT("writeFrame", js_write_frame),
      EXPORT("openBell", js_open_bell),
      EXPORT("hushBell", js_hush_bell),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
