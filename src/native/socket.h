// The descriptors that the addon owns, and what is known about each without asking the kernel.
// Functions that can fail return a negative errno.
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "egress.h"
#include "endpoint.h"

// A handle is a descriptor number below a generation, because the numbers are reused.
enum { HANDLE_FD_BITS = 20, HANDLE_GENERATION_BITS = 11 };

enum socket_role { SOCKET_STREAM, SOCKET_LISTENER, SOCKET_DATAGRAMS };

struct socket {
  int fd;
  int32_t handle;
  int epoll_fd;
  // The first error seen. The kernel reports it once only, and a plain end of stream from then on.
  int error;
  // Only a stream is edge-triggered.
  enum socket_role role : 8;
  bool open;
  // Edge-triggered readiness: set by events, cleared when a call comes up short.
  bool readable, writable;
  // The peer's FIN has arrived; and everything before it has been read.
  bool peer_ended, at_end;
  // After an error or urgent data, a short read no longer proves that the queue is empty.
  bool careful;
  // TypeScript waits to hear of this.
  bool wants_read, wants_write;
  // See socket_make_durable.
  bool durable;
  // Closing it, as the death of this process does, sends a reset.
  bool resets;
  // It outlives this descriptor, in another process.
  bool shared;
  // Those in a listener's queue that came before its options were set.
  uint32_t early_clients;
  struct pair *pair;
  // Not for accepted sockets.
  struct endpoint local;
  // Dialed sockets only: they are chained by local port, for socket_is_ours.
  struct endpoint remote;
  struct socket *next_dialed, **dialed_link;
};

// Takes over `fd`, even on failure, and watches it. Returns its handle.
int32_t socket_adopt(int epoll_fd, int fd, enum socket_role role);
static inline int socket_fd_of(int32_t handle) { return handle & ((1 << HANDLE_FD_BITS) - 1); }
// NULL for a handle that has been closed.
struct socket *socket_find(int32_t handle);
int socket_count(void);
// With `reset` the peer gets RST and unsent bytes are dropped.
void socket_close(struct socket *socket, bool reset);

// Starts to connect and returns the handle. The socket turns writable, or gets its error, when that is over.
// With `speaks_first` the first write follows at once, so the handshake's last ACK can ride on it.
int32_t socket_dial(int epoll_fd, const struct endpoint *to, const struct egress *egress, bool speaks_first);
// Whether a connection `from` there `to` here is one that this process dialed.
bool socket_is_ours(const struct endpoint *from, const struct endpoint *to);

// Idle seconds before keep-alive probes on sockets made durable from now on; 0 for none.
void socket_set_keep_alive(int seconds);
// Prepares for a long life: a vanished peer is noticed, and if this process dies the peer gets a reset rather than an
// end that looks complete. Accepted sockets inherit this from their listener.
void socket_make_durable(struct socket *socket);

void socket_note_events(struct socket *socket, uint32_t events);
// Updates the state after a read or a write that failed with `error`, and returns it negated.
int socket_note_read_error(struct socket *socket, int error);
int socket_note_write_error(struct socket *socket, int error);
// Asks for the events of the moment again.
void socket_rearm(struct socket *socket);
void socket_pause(struct socket *socket);
// To move it to another epoll, which reports the events of the moment. A failure becomes the socket's error.
void socket_unwatch(struct socket *socket);
void socket_watch(struct socket *socket, int epoll_fd);

// 0 only at the true end of the stream.
ssize_t socket_receive(struct socket *socket, void *buffer, size_t size);
ssize_t socket_send(struct socket *socket, const void *bytes, size_t size, int flags);
// The peer said all it had to say, whatever happened afterwards.
bool socket_peer_finished(const struct socket *socket);
// Bytes written that the peer has yet to acknowledge, and still can.
uint32_t socket_undelivered(const struct socket *socket);
int socket_set_int(int fd, int level, int option, int value);
