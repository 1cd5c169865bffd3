#include "loop.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "../uv_poll.h"
#include "connection.h"

// After so many rounds Node's timers and other descriptors get theirs.
enum { EVENTS_PER_TURN = 64, ROUNDS_PER_TURN = 4 };

static struct {
  napi_env env;
  napi_ref on_news;
  napi_async_context context;
  struct uv_poll_s *poll;
  struct uv_prepare_s *prepare;
} node;
static int alarm_fd;
static uint64_t alarm_at = NEVER;

static void tell_news(void) {
  napi_env env = node.env;
  napi_handle_scope scope;
  napi_value on_news, error;
  napi_open_handle_scope(env, &scope);
  napi_get_reference_value(env, node.on_news, &on_news);
  if (napi_make_callback(env, node.context, on_news, on_news, 0, NULL, NULL) == napi_pending_exception) {
    napi_get_and_clear_last_exception(env, &error);
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

static bool has_work(void) { return news_waits() || connections_are_woken(); }

void loop_update_liveness(void) {
  if (udp_count() > 0 || news_waits()) uv_ref(node.poll);
  else uv_unref(node.poll);
}

static uint64_t next_deadline(void) { return timer_first() ? timer_first()->deadline : NEVER; }

// Deadlines mostly move later, and ringing early costs less than a system call for each move.
static void set_alarm(bool has_rung) {
  uint64_t at = has_work() ? 1 : next_deadline();
  if (at >= alarm_at && !has_rung) return;
  alarm_at = at;
  struct itimerspec time = {0};
  if (at != NEVER) time.it_value = (struct timespec){at / NGTCP2_SECONDS, at % NGTCP2_SECONDS};
  timerfd_settime(alarm_fd, TFD_TIMER_ABSTIME, &time, NULL);
}

static void work(bool has_rung) {
  int round = 0;
  do {
    if (news_waits()) tell_news();
    connections_serve();
  } while (++round < ROUNDS_PER_TURN && (has_work() || next_deadline() <= now));
  set_alarm(has_rung);
  loop_update_liveness();
}

// Returns whether the alarm has rung.
static bool receive(void) {
  struct epoll_event events[EVENTS_PER_TURN];
  bool has_rung = false;
  for (int i = 0, count = epoll_wait(udp_epoll, events, EVENTS_PER_TURN, 0); i < count; i++) {
    if (events[i].data.ptr) udp_receive(events[i].data.ptr);
    else has_rung = true;
  }
  return has_rung;
}

static void on_readable(struct uv_poll_s *poll, int status, int events) { work(receive()); }

// Runs before the event loop waits, and sends what JavaScript has written from elsewhere.
static void on_prepare(struct uv_prepare_s *prepare) {
  if (!has_work()) return;
  // After a long pause, the answers that would stop a timer are waiting in the sockets.
  uint64_t before = now;
  clock_update();
  work(now - before > 10 * NGTCP2_MILLISECONDS && receive());
}

int loop_start(napi_env env, napi_value on_news) {
  if (node.env) return EINVAL;
  if ((udp_epoll = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
      (alarm_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC)) < 0 ||
      epoll_ctl(udp_epoll, EPOLL_CTL_ADD, alarm_fd, &(struct epoll_event){.events = EPOLLIN}) < 0 ||
      !(node.poll = calloc(1, uv_handle_size(UV_POLL_HANDLE))) ||
      !(node.prepare = calloc(1, uv_handle_size(UV_PREPARE_HANDLE)))) {
    return errno;
  }
  node.env = env;
  napi_value name;
  struct uv_loop_s *event_loop;
  napi_create_reference(env, on_news, 1, &node.on_news);
  napi_create_string_utf8(env, "turnout-quic", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, on_news, name, &node.context);
  napi_get_uv_event_loop(env, &event_loop);
  int status = uv_poll_init(event_loop, node.poll, udp_epoll);
  if (status == 0) status = uv_poll_start(node.poll, UV_POLL_READABLE, on_readable);
  if (status == 0) status = uv_prepare_init(event_loop, node.prepare);
  if (status == 0) status = uv_prepare_start(node.prepare, on_prepare);
  if (status != 0) return -status;
  uv_unref(node.prepare);
  loop_update_liveness();
  return 0;
}
