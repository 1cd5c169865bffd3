// Random input for what the addon reads itself: TUN frames, netlink's answers and control messages.
// usage: native SEED ROUNDS
#include <assert.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static char answer[2048];
static size_t answer_size;

static ssize_t give_answer(void *to, size_t room) {
  size_t size = answer_size < room ? answer_size : room;
  memcpy(to, answer, size);
  return size;
}

// These stand in for the kernel.
#define socket(...) 0
#define close(fd) (void)(fd)
#define send(...) 1
#define recv(fd, to, room, flags) give_answer(to, room)
#define if_indextoname(index, name) ((void)(index), 1)
#include "../../src/native/route.c"
#undef socket
#undef close
#undef send
#include "../../src/native/tun.c"
#include "../../src/native/udp.c"

static void scramble(void *bytes, size_t size) {
  for (int left = size ? rand() % 4 : 0; left > 0; left--) ((char *)bytes)[rand() % size] = rand();
}

static bool try_route(void) {
  struct message *message = memset(aligned_alloc(8, sizeof answer), 0, sizeof answer);
  message->header = (struct nlmsghdr){.nlmsg_len = NLMSG_SPACE(sizeof message->route), .nlmsg_type = RTM_NEWROUTE};
  static const char value[64];
  for (size_t goal = rand() % 2 ? rand() % 64 : sizeof *message - rand() % 8; message->header.nlmsg_len < goal;) {
    add(message, rand() % 16, value, rand() % 3 * 4);
  }
  answer_size = message->header.nlmsg_len;
  scramble(message, rand() % 2 ? 32 : answer_size);
  memcpy(answer, message, answer_size);
  free(message);
  struct route route;
  int result = route_find(&(struct endpoint){{0, 0, rand() % 2 * 0xffff, 1}, 0},
                          &(struct egress){.has_source = rand() % 2}, &route);
  assert(result <= 0);
  return result == 0;
}

static bool try_control(void) {
  union control control = {0};
  struct sockaddr_in6 address = {.sin6_family = rand() % 2 ? AF_INET : AF_INET6, .sin6_port = htons(53)};
  struct msghdr message = {.msg_control = &control};
  add_control(&message, SOL_IP, IP_ORIGDSTADDR, &address, sizeof address);
  scramble(&control, sizeof control);
  return destination_of(&message).port == 53;
}

static bool try_frame(void) {
  static struct joint joint;
  static struct siding siding;
  joint.packet_at = rand() % 2 * sizeof(struct tun_pi) + rand() % 2 * 12;
  for (int at = 0; at < 32; at++) joint.frame[at] = (char[]){0x45, 0x60, IPPROTO_UDP, rand()}[rand() % 4];
  ssize_t size = rand() % 2 ? rand() % 40 - 1 : SIDING_SLOT_BYTES - 4 + rand() % 8;
  if (!is_for_siding(&joint, size)) return false;
  assert(size > joint.packet_at && size <= SIDING_SLOT_BYTES);
  siding_put(&siding, joint.frame, size);
  if (rand() % 2000 == 0) siding.taken = siding.put;
  assert(siding.put - siding.taken <= SIDING_SLOTS);
  return true;
}

int main(int count, char **arguments) {
  assert(count == 3);
  srand(atoi(arguments[1]));
  long rounds = atol(arguments[2]), routes = 0, controls = 0, frames = 0;
  for (long round = 0; round < rounds; round++) {
    routes += try_route();
    controls += try_control();
    frames += try_frame();
  }
  printf("%ld inputs each, of which %ld routes, %ld destinations and %ld frames were taken\n", rounds, routes, controls,
         frames);
  return !(routes && controls && frames);
}
