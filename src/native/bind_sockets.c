// Sockets and the pump as TypeScript sees them. net/addon.ts states each function's contract.
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "binding.h"
#include "listener.h"
#include "loop.h"
#include "route.h"
#include "uv_poll.h"
#include "worker.h"

// After so many turns Node's timers and other descriptors get theirs.
enum { TURNS_PER_WAKE = 16 };

static struct loop loop;
static struct {
  napi_env env;
  napi_ref on_batch;
  napi_async_context context;
  struct uv_poll_s *poll;
  bool turning;
  char *inbox;
  size_t inbox_size;
} node;

static void deliver_batch(void) {
  napi_env env = node.env;
  napi_handle_scope scope;
  napi_value on_batch, error;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, node.on_batch, &on_batch);
  napi_value count = from_int(env, loop.record_count);
  if (napi_make_callback(env, node.context, on_batch, on_batch, 1, &count, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &error);
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

static void on_readable(struct uv_poll_s *poll, int status, int events) {
  (void)poll, (void)status, (void)events;
  node.turning = true;
  for (int turn = 0; turn < TURNS_PER_WAKE && loop_turn(&loop); turn++) {
    if (loop.record_count > 0) deliver_batch();
  }
  node.turning = false;
  if (loop.pump.finished) pump_wake(&loop.pump);
}

// Open sockets keep the process alive, as Node's own do.
static void update_liveness(void) {
  if (socket_count() > 0) uv_ref(node.poll);
  else uv_unref(node.poll);
}

int32_t adopt_datagram_socket(int fd) {
  int32_t handle = socket_adopt(loop.pump.epoll_fd, fd, SOCKET_DATAGRAMS);
  if (handle >= 0) socket_find(handle)->local = endpoint_local(fd);
  update_liveness();
  return handle;
}

BINDING(js_start) {
  ARGUMENTS(3);
  size_t words;
  int32_t *batch = to_array(env, args[1], &words);
  if (node.env || words < BATCH_RECORDS * RECORD_WORDS) return from_int(env, -EINVAL);
  if (!loop_init(&loop, batch)) return from_int(env, -errno);
  if (!(node.poll = calloc(1, uv_handle_size(UV_POLL_HANDLE)))) return from_int(env, -ENOMEM);
  node.env = env;
  node.inbox = to_array(env, args[2], &node.inbox_size);

  napi_value name;
  struct uv_loop_s *event_loop;
  napi_create_reference(env, args[0], 1, &node.on_batch);
  napi_create_string_utf8(env, "turnout", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, args[0], name, &node.context);
  napi_get_uv_event_loop(env, &event_loop);
  int result = uv_poll_init(event_loop, node.poll, loop.pump.epoll_fd);
  if (result == 0) result = uv_poll_start(node.poll, UV_POLL_READABLE, on_readable);
  if (result == 0) update_liveness();
  return from_int(env, result);
}

BINDING(js_add_thread) {
  (void)info;
  return from_int(env, workers_add(&loop.pump));
}

BINDING(js_set_keep_alive) {
  ARGUMENTS(1);
  socket_set_keep_alive(to_int(env, args[0]));
  return NULL;
}

BINDING(js_listen) {
  ARGUMENTS(9);
  struct endpoint at = to_endpoint(env, args);
  char congestion[64] = "";
  napi_get_value_string_utf8(env, args[5], congestion, sizeof congestion, NULL);
  struct egress egress = to_place(env, args[7]);
  int32_t handle =
      listener_open(loop.pump.epoll_fd, &at, congestion, &egress, to_int(env, args[6]), to_optional_fd(env, args[8]));
  update_liveness();
  return from_int(env, handle);
}

BINDING(js_resume) {
  ARGUMENTS(1);
  struct socket *listener = socket_find(to_int(env, args[0]));
  if (listener) socket_rearm(listener);
  return NULL;
}

BINDING(js_local_port) {
  ARGUMENTS(1);
  struct socket *socket = socket_find(to_int(env, args[0]));
  return from_int(env, socket ? (int32_t)socket->local.port : -EBADF);
}

BINDING(js_find_route) {
  ARGUMENTS(9);
  struct endpoint to = to_endpoint(env, args);
  struct egress egress = to_egress(env, args + 5);
  struct route route;
  int result = route_find(&to, &egress, &route);
  if (result < 0) return from_int(env, result);
  napi_value found = NULL, device = NULL;
  napi_create_object(env, &found);
  napi_create_string_utf8(env, route.device, NAPI_AUTO_LENGTH, &device);
  napi_set_named_property(env, found, "device", device);
  napi_set_named_property(env, found, "table", from_int(env, (int32_t)route.table));
  return found;
}

BINDING(js_connect) {
  ARGUMENTS(10);
  struct endpoint to = to_endpoint(env, args);
  struct egress egress = to_egress(env, args + 5);
  int32_t handle = socket_dial(loop.pump.epoll_fd, &to, &egress, to_int(env, args[9]));
  if (handle >= 0) socket_find(handle)->wants_write = true;
  update_liveness();
  return from_int(env, handle);
}

// NULL also for a socket that belongs to the pump.
static struct socket *to_stream(napi_env env, napi_value handle) {
  struct socket *socket = socket_find(to_int(env, handle));
  return socket && socket->role == SOCKET_STREAM && !socket->pair ? socket : NULL;
}

BINDING(js_read) {
  ARGUMENTS(1);
  struct socket *socket = to_stream(env, args[0]);
  if (!socket) return from_int(env, -EBADF);
  ssize_t count = socket_receive(socket, node.inbox, node.inbox_size);
  socket->wants_read = count == -EAGAIN;
  return from_int(env, count);
}

BINDING(js_write) {
  ARGUMENTS(2);
  struct socket *socket = to_stream(env, args[0]);
  if (!socket) return from_int(env, -EBADF);
  size_t size;
  const char *bytes = to_array(env, args[1], &size);
  ssize_t count = socket_send(socket, bytes, size, 0);
  if (count == -EAGAIN) count = 0;
  socket->wants_write = count >= 0 && (size_t)count < size;
  return from_int(env, count);
}

BINDING(js_end) {
  ARGUMENTS(1);
  struct socket *socket = to_stream(env, args[0]);
  if (socket) shutdown(socket->fd, SHUT_WR);
  return NULL;
}

BINDING(js_make_durable) {
  ARGUMENTS(1);
  struct socket *socket = to_stream(env, args[0]);
  if (socket) socket_make_durable(socket);
  return NULL;
}

BINDING(js_close) {
  ARGUMENTS(2);
  struct socket *socket = socket_find(to_int(env, args[0]));
  if (!socket) return NULL;
  if (socket->pair) {
    workers_recall(socket->pair);
    pump_forget(&loop.pump, socket->pair);
  }
  socket_close(socket, to_int(env, args[1]));
  update_liveness();
  return NULL;
}

BINDING(js_pump) {
  ARGUMENTS(6);
  struct socket *sockets[2];
  struct preface prefaces[2];
  for (int side = CLIENT; side <= UPSTREAM; side++) {
    if (!(sockets[side] = to_stream(env, args[side]))) return from_int(env, -EBADF);
    sockets[side]->wants_read = sockets[side]->wants_write = false;
    prefaces[side].bytes = to_array(env, args[2 + side], &prefaces[side].size);
  }
  size_t meter_count;
  uint64_t *meters = to_array(env, args[4], &meter_count);
  if (meter_count < 2 || sockets[CLIENT] == sockets[UPSTREAM]) return from_int(env, -EINVAL);
  if (!pump_start(&loop.pump, sockets, prefaces, meters, to_int(env, args[5]))) return from_int(env, -ENOMEM);
  if (loop.pump.finished && !node.turning) pump_wake(&loop.pump);
  return from_int(env, 0);
}

BINDING(js_recall) {
  ARGUMENTS(1);
  struct socket *socket = socket_find(to_int(env, args[0]));
  if (socket && socket->pair) workers_recall(socket->pair);
  return NULL;
}

BINDING(js_pumped_from) {
  ARGUMENTS(1);
  struct socket *socket = socket_find(to_int(env, args[0]));
  const struct lane *lanes = socket && socket->pair ? socket->pair->lanes : NULL;
  const struct lane *lane = lanes ? &lanes[lanes[CLIENT].from == socket ? CLIENT : UPSTREAM] : NULL;
  napi_value count = NULL;
  napi_create_double(env, lane ? __atomic_load_n(&lane->moved, __ATOMIC_RELAXED) : 0, &count);
  return count;
}

void export_sockets(napi_env env, napi_value exports) {
  const napi_property_descriptor functions[] = {
      EXPORT("start", js_start),
      EXPORT("addThread", js_add_thread),
      EXPORT("setKeepAlive", js_set_keep_alive),
      EXPORT("listen", js_listen),
      EXPORT("localPort", js_local_port),
      EXPORT("resume", js_resume),
      EXPORT("connect", js_connect),
      EXPORT("read", js_read),
      EXPORT("write", js_write),
      EXPORT("end", js_end),
      EXPORT("close", js_close),
      EXPORT("pump", js_pump),
      EXPORT("recall", js_recall),
      EXPORT("pumpedFrom", js_pumped_from),
      EXPORT("makeDurable", js_make_durable),
      EXPORT("findRoute", js_find_route),
  };
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
