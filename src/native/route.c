#include "route.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

struct message {
  struct nlmsghdr header;
  union {
    struct rtmsg route;
    struct nlmsgerr refusal;
    char room[1024];
  };
};

static void add(struct message *message, int type, const void *value, size_t size) {
  struct rtattr *attribute = (struct rtattr *)((char *)message + message->header.nlmsg_len);
  *attribute = (struct rtattr){.rta_type = type, .rta_len = RTA_LENGTH(size)};
  memcpy(RTA_DATA(attribute), value, size);
  message->header.nlmsg_len += RTA_SPACE(size);
}

// Returns its length in bits.
static int add_address(struct message *message, int type, const struct endpoint *address) {
  uint32_t words[4];
  for (int i = 0; i < 4; i++) words[i] = htonl(address->words[i]);
  int count = endpoint_is_ipv4(address) ? 1 : 4;
  add(message, type, words + 4 - count, count * sizeof *words);
  return 32 * count;
}

// The kernel answers within the call that asks.
static int exchange(struct message *message) {
  int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_ROUTE);
  if (fd < 0) return -errno;
  bool answered = send(fd, message, message->header.nlmsg_len, 0) > 0 && recv(fd, message, sizeof *message, 0) > 0;
  int error = errno;
  close(fd);
  if (!answered) return -error;
  if (message->header.nlmsg_type == NLMSG_ERROR && message->refusal.error < 0) return message->refusal.error;
  return message->header.nlmsg_type == RTM_NEWROUTE && message->header.nlmsg_len <= sizeof *message ? 0 : -EPROTO;
}

int route_find(const struct endpoint *to, const struct egress *egress, struct route *route) {
  struct message message = {
      .header = {.nlmsg_len = NLMSG_SPACE(sizeof message.route),
                 .nlmsg_type = RTM_GETROUTE,
                 .nlmsg_flags = NLM_F_REQUEST},
      // Without the flag, every IPv4 route is said to be from the main table.
      .route = {.rtm_family = endpoint_is_ipv4(to) ? AF_INET : AF_INET6,
                .rtm_flags = endpoint_is_ipv4(to) ? RTM_F_LOOKUP_TABLE : 0},
  };
  message.route.rtm_dst_len = add_address(&message, RTA_DST, to);
  if (egress->has_source) message.route.rtm_src_len = add_address(&message, RTA_SRC, &egress->source);
  add(&message, RTA_MARK, &egress->mark, sizeof egress->mark);
  int result = exchange(&message);
  if (result < 0) return result;

  uint32_t device = 0;
  route->table = message.route.rtm_table;
  int left = RTM_PAYLOAD(&message.header);
  for (struct rtattr *each = RTM_RTA(&message.route); RTA_OK(each, left); each = RTA_NEXT(each, left)) {
    if (RTA_PAYLOAD(each) != sizeof(uint32_t)) continue;
    if (each->rta_type == RTA_TABLE) memcpy(&route->table, RTA_DATA(each), sizeof route->table);
    if (each->rta_type == RTA_OIF) memcpy(&device, RTA_DATA(each), sizeof device);
  }
  return if_indextoname(device, route->device) ? 0 : -errno;
}
