#include "tun.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "give_up.h"
#include "netns.h"
#include "thread.h"

// TUN_F_USO4 and TUN_F_USO6, which headers before Linux 6.2 lack.
enum { UDP_OFFLOADS = 0x20 | 0x40 };
enum { LONGEST_FRAME = 65536 + 256, PACKETS_PER_TURN = 64, LAST_TURNS = 64 };
enum { BUSY_NS = 500000, GATHER_NS = 150000 };

static int open_device(void *unused) {
  (void)unused;
  int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
  return fd < 0 ? -errno : fd;
}

static bool attach(int fd, const char *name, int flags) {
  struct ifreq request = {.ifr_flags = flags};
  strncpy(request.ifr_name, name, IFNAMSIZ - 1);
  return ioctl(fd, TUNSETIFF, &request) == 0;
}

int tun_open(const char *name, const struct tun_framing *framing, int netns) {
  int fd = netns < 0 ? open_device(NULL) : netns_open(netns, open_device, NULL);
  if (fd < 0) return fd;
  int flags = IFF_TUN | (framing->has_protocol ? 0 : IFF_NO_PI) | (framing->offload_bytes ? IFF_VNET_HDR : 0);
  bool attached = attach(fd, name, flags) || (errno == EINVAL && attach(fd, name, flags | IFF_MULTI_QUEUE));
  if (attached && (!framing->offload_bytes || ioctl(fd, TUNSETVNETHDRSZ, &framing->offload_bytes) == 0)) return fd;
  return give_up(fd);
}

int tun_inspect(int fd, char name[IFNAMSIZ], struct tun_framing *framing) {
  struct ifreq request = {0};
  *framing = (struct tun_framing){0};
  if (ioctl(fd, TUNGETIFF, &request) != 0) return -errno;
  if (!(request.ifr_flags & IFF_TUN)) return -EINVAL;
  if ((request.ifr_flags & IFF_VNET_HDR) && ioctl(fd, TUNGETVNETHDRSZ, &framing->offload_bytes) != 0) return -errno;
  // The answer uses the bit of IFF_NO_PI for something else. Zeros are no IP packet, so they are refused where the
  // kernel has to tell the protocol from the packet, and dropped where it has not.
  static const char zeros[256];
  framing->has_protocol = write(fd, zeros, sizeof zeros) >= 0 || errno != EINVAL;
  memcpy(name, request.ifr_name, IFNAMSIZ);
  return fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK) == 0 && fcntl(fd, F_SETFD, FD_CLOEXEC) == 0 ? 0 : -errno;
}

void tun_set_offloads(int fd, bool on) {
  unsigned long tcp = on ? TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN : 0;
  if (!on || ioctl(fd, TUNSETOFFLOAD, tcp | UDP_OFFLOADS) != 0) ioctl(fd, TUNSETOFFLOAD, tcp);
}

struct joint {
  // The two interfaces, then the socket.
  struct pollfd watched[3];
  struct siding *siding;
  int bell, packet_at;
  int64_t rang_at;
  char frame[LONGEST_FRAME];
};

static bool is_for_siding(const struct joint *joint, ssize_t size) {
  enum { IPV4_PROTOCOL = 9, IPV6_NEXT_HEADER = 6 };
  const char *packet = joint->frame + joint->packet_at;
  if (size > SIDING_SLOT_BYTES || size <= joint->packet_at + IPV4_PROTOCOL) return false;
  return packet[(packet[0] & 0xf0) == 0x40 ? IPV4_PROTOCOL : IPV6_NEXT_HEADER] == IPPROTO_UDP;
}

// Returns the number of packets. One that cannot be written is lost, as on a wire.
static int pass(struct joint *joint, int from) {
  for (int count = 0; count < PACKETS_PER_TURN; count++) {
    ssize_t size = read(joint->watched[from].fd, joint->frame, sizeof joint->frame);
    if (size < 0 && errno == EAGAIN) return count;
    if (size < 0 && errno != EINVAL) return -errno;
    if (from == 0 && is_for_siding(joint, size)) siding_put(joint->siding, joint->frame, size);
    else if (size > 0 && size <= LONGEST_FRAME && write(joint->watched[!from].fd, joint->frame, size) < 0) continue;
  }
  return PACKETS_PER_TURN;
}

static int64_t nanoseconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

// While datagrams come thick and fast, waking two threads for each would cost as much as carrying it. So this one lets
// a few gather, as a network card does between interrupts.
static void ring(struct joint *joint, bool is_drained) {
  eventfd_write(joint->bell, 1);
  int64_t now = nanoseconds();
  if (is_drained && now - joint->rang_at < BUSY_NS) nanosleep(&(struct timespec){.tv_nsec = GATHER_NS}, NULL);
  joint->rang_at = now;
}

static int copy_until_told(struct joint *joint) {
  while (!joint->watched[2].revents) {
    if (poll(joint->watched, 3, -1) < 0 && errno != EINTR) return -errno;
    uint32_t put = joint->siding->put;
    int most = 0;
    for (int from = 0; from < 2; from++) {
      int result = joint->watched[from].revents ? pass(joint, from) : 0;
      if (result < 0) return result;
      if (result > most) most = result;
    }
    if (put != joint->siding->put) ring(joint, most < PACKETS_PER_TURN);
  }
  // The last resets are still queued.
  for (int turn = 0; turn < LAST_TURNS && pass(joint, 0) + pass(joint, 1) > 0; turn++) continue;
  return 0;
}

static void *copy(void *data) {
  struct joint *joint = data;
  unsigned char error = -copy_until_told(joint);
  if (error) send(joint->watched[2].fd, &error, 1, MSG_NOSIGNAL);
  close(joint->watched[2].fd);
  free(joint);
  return NULL;
}

int tun_join(int one, int other, const struct tun_framing *framing, struct siding *siding, int bell) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) return -errno;
  struct joint *joint = malloc(sizeof *joint);
  int error = ENOMEM;
  if (joint) {
    joint->siding = siding;
    joint->bell = bell;
    joint->rang_at = 0;
    joint->packet_at = (framing->has_protocol ? sizeof(struct tun_pi) : 0) + framing->offload_bytes;
    const int fds[] = {one, other, ends[1]};
    for (int i = 0; i < 3; i++) joint->watched[i] = (struct pollfd){.fd = fds[i], .events = POLLIN};
    error = thread_start("tun", copy, joint);
  }
  if (!error) return ends[0];
  free(joint);
  close(ends[0]);
  close(ends[1]);
  return -error;
}
