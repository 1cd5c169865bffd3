#include "socket.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "give_up.h"

enum { FD_LIMIT = 1 << HANDLE_FD_BITS, CHUNK = 256, PORT_BUCKETS = 4096, KEEP_ALIVE_PROBES = 4 };

// Chunks are never moved or freed, so pointers into them stay good.
static struct socket *chunks[FD_LIMIT / CHUNK];
static struct socket *dialed[PORT_BUCKETS];
static int open_count;
static int keep_alive_seconds;

static int watch(struct socket *socket, int operation) {
  uint32_t events = socket->role != SOCKET_STREAM ? EPOLLIN : EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLPRI | EPOLLET;
  struct epoll_event event = {.events = events, .data.u64 = (uint64_t)socket->handle};
  return epoll_ctl(socket->epoll_fd, operation, socket->fd, &event);
}

int32_t socket_adopt(int epoll_fd, int fd, enum socket_role role) {
  if (fd >= FD_LIMIT) {
    close(fd);
    return -EMFILE;
  }
  struct socket **chunk = &chunks[fd / CHUNK];
  if (!*chunk && !(*chunk = calloc(CHUNK, sizeof **chunk))) return give_up(fd);
  struct socket *socket = &(*chunk)[fd % CHUNK];
  int32_t generation = ((socket->handle >> HANDLE_FD_BITS) + 1) & ((1 << HANDLE_GENERATION_BITS) - 1);
  *socket = (struct socket){.fd = fd, .handle = generation << HANDLE_FD_BITS | fd, .epoll_fd = epoll_fd, .role = role};
  if (watch(socket, EPOLL_CTL_ADD) != 0) return give_up(fd);
  socket->open = true;
  open_count++;
  return socket->handle;
}

struct socket *socket_find(int32_t handle) {
  int fd = socket_fd_of(handle);
  struct socket *socket = chunks[fd / CHUNK] ? &chunks[fd / CHUNK][fd % CHUNK] : NULL;
  return socket && socket->open && socket->handle == handle ? socket : NULL;
}

int socket_count(void) { return open_count; }

static void set_reset_on_close(struct socket *socket, bool reset) {
  if (socket->resets == reset) return;
  socket->resets = reset;
  struct linger linger = {.l_onoff = reset};
  setsockopt(socket->fd, SOL_SOCKET, SO_LINGER, &linger, sizeof linger);
}

void socket_close(struct socket *socket, bool reset) {
  if (socket->dialed_link) {
    *socket->dialed_link = socket->next_dialed;
    if (socket->next_dialed) socket->next_dialed->dialed_link = socket->dialed_link;
  }
  // Closing alone would leave it in the epoll.
  if (socket->shared) watch(socket, EPOLL_CTL_DEL);
  set_reset_on_close(socket, reset);
  close(socket->fd);
  socket->open = false;
  open_count--;
}

int32_t socket_dial(int epoll_fd, const struct endpoint *to, const struct egress *egress, bool speaks_first) {
  union kernel_address address;
  socklen_t length = endpoint_to_kernel(to, &address);
  int fd = egress_open(address.any.sa_family, SOCK_STREAM, egress);
  if (fd < 0) return fd;
  socket_set_int(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  if (speaks_first) socket_set_int(fd, IPPROTO_TCP, TCP_QUICKACK, 0);
  if (connect(fd, &address.any, length) != 0 && errno != EINPROGRESS) return give_up(fd);
  int32_t handle = socket_adopt(epoll_fd, fd, SOCKET_STREAM);
  if (handle < 0) return handle;
  struct socket *socket = socket_find(handle);
  // From the first byte on, or an upload would look complete if this process died.
  set_reset_on_close(socket, true);
  // Addresses in another namespace say nothing about who is connecting in this one.
  if (egress->has_netns) return handle;

  socket->local = endpoint_local(fd);
  socket->remote = *to;
  struct socket **bucket = &dialed[socket->local.port % PORT_BUCKETS];
  socket->dialed_link = bucket;
  socket->next_dialed = *bucket;
  if (*bucket) (*bucket)->dialed_link = &socket->next_dialed;
  *bucket = socket;
  return handle;
}

bool socket_is_ours(const struct endpoint *from, const struct endpoint *to) {
  for (struct socket *socket = dialed[from->port % PORT_BUCKETS]; socket; socket = socket->next_dialed) {
    if (!endpoint_equals(&socket->local, from) || socket->remote.port != to->port) continue;
    // The kernel turns a connection to the unspecified address into one to loopback.
    if (endpoint_equals(&socket->remote, to) || endpoint_is_unspecified(&socket->remote)) return true;
  }
  return false;
}

void socket_set_keep_alive(int seconds) { keep_alive_seconds = seconds; }

void socket_make_durable(struct socket *socket) {
  if (socket->durable) return;
  socket->durable = true;
  set_reset_on_close(socket, true);
  if (keep_alive_seconds == 0) return;
  int interval = (keep_alive_seconds + KEEP_ALIVE_PROBES - 1) / KEEP_ALIVE_PROBES;
  socket_set_int(socket->fd, IPPROTO_TCP, TCP_KEEPIDLE, keep_alive_seconds);
  socket_set_int(socket->fd, IPPROTO_TCP, TCP_KEEPINTVL, interval);
  socket_set_int(socket->fd, IPPROTO_TCP, TCP_KEEPCNT, KEEP_ALIVE_PROBES);
  socket_set_int(socket->fd, SOL_SOCKET, SO_KEEPALIVE, 1);
}

static void note_error(struct socket *socket, int error) {
  if (!socket->error) socket->error = error;
  // What arrived before the error can still be read.
  socket->careful = socket->readable = true;
}

void socket_note_events(struct socket *socket, uint32_t events) {
  if (events & EPOLLERR) {
    int error = 0;
    socklen_t length = sizeof error;
    getsockopt(socket->fd, SOL_SOCKET, SO_ERROR, &error, &length);
    note_error(socket, error);
  }
  if (events & EPOLLPRI) socket->careful = true;
  if (events & (EPOLLIN | EPOLLRDHUP | EPOLLHUP)) socket->readable = true;
  if (events & EPOLLOUT) socket->writable = true;
  if ((events & EPOLLRDHUP) && !socket->error) socket->peer_ended = true;
}

int socket_note_read_error(struct socket *socket, int error) {
  if (error == EAGAIN) socket->readable = false;
  else note_error(socket, error);
  return -error;
}

int socket_note_write_error(struct socket *socket, int error) {
  if (error == EAGAIN) socket->writable = false;
  else note_error(socket, error);
  return -error;
}

void socket_rearm(struct socket *socket) { watch(socket, EPOLL_CTL_MOD); }

void socket_pause(struct socket *socket) {
  struct epoll_event nothing = {.data.u64 = (uint64_t)socket->handle};
  epoll_ctl(socket->epoll_fd, EPOLL_CTL_MOD, socket->fd, &nothing);
}

void socket_unwatch(struct socket *socket) { watch(socket, EPOLL_CTL_DEL); }

void socket_watch(struct socket *socket, int epoll_fd) {
  socket->epoll_fd = epoll_fd;
  if (watch(socket, EPOLL_CTL_ADD) != 0) note_error(socket, errno);
}

ssize_t socket_receive(struct socket *socket, void *buffer, size_t size) {
  if (socket->at_end) return 0;
  if (!socket->readable) return -EAGAIN;
  ssize_t count = recv(socket->fd, buffer, size, 0);
  if (count < 0) return socket_note_read_error(socket, errno);
  if (count == 0) {
    if (socket->error && !socket_peer_finished(socket)) return -socket->error;
    socket->peer_ended = socket->at_end = true;
  } else if ((size_t)count < size && !socket->careful) {
    // The queue is empty, which saves the call that would say so.
    if (socket->peer_ended) socket->at_end = true;
    else socket->readable = false;
  }
  return count;
}

ssize_t socket_send(struct socket *socket, const void *bytes, size_t size, int flags) {
  if (socket->error) return -socket->error;
  if (!socket->writable) return -EAGAIN;
  ssize_t count = send(socket->fd, bytes, size, flags | MSG_NOSIGNAL);
  if (count < 0) return socket_note_write_error(socket, errno);
  if ((size_t)count < size) socket->writable = false;
  return count;
}

// A reset is reported as EPIPE when it comes after the peer's FIN.
bool socket_peer_finished(const struct socket *socket) { return socket->peer_ended || socket->error == EPIPE; }

uint32_t socket_undelivered(const struct socket *socket) {
  int queued = 0;
  return !socket->error && ioctl(socket->fd, SIOCOUTQ, &queued) == 0 ? queued : 0;
}

int socket_set_int(int fd, int level, int option, int value) {
  return setsockopt(fd, level, option, &value, sizeof value);
}
