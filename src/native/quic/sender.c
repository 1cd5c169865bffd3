// A connection's turn: run its timers, send what pacing and congestion control allow, and decide when the next is.
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "stream.h"
#include "window.h"

static const uint64_t MS = NGTCP2_MILLISECONDS;

static struct link woken = {&woken, &woken};

static uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }

static uint64_t most(uint64_t a, uint64_t b) { return a > b ? a : b; }

void connection_wake(struct connection *connection) { list_append(&woken, &connection->in_pending); }

bool connections_are_woken(void) { return !list_is_empty(&woken); }

static ngtcp2_ssize write_datagram(struct connection *connection, ngtcp2_path *path, uint8_t *packet,
                                   ngtcp2_vec bytes) {
  int taken = 0;
  ngtcp2_ssize size = ngtcp2_conn_writev_datagram(connection->quic, path, NULL, packet, PACKET_BYTES, &taken,
                                                  NGTCP2_WRITE_DATAGRAM_FLAG_MORE, 0, &bytes, 1, now);
  if (taken) datagrams_on_sent(&connection->datagrams);
  return size;
}

// Fills one packet from as many streams and datagrams as fit; the two kinds take turns to go first. Returns its size,
// 0 if none may be sent, or ngtcp2's error.
static ngtcp2_ssize write_packet(struct connection *connection, ngtcp2_path *path, uint8_t *packet) {
  datagrams_escort(connection);
  size_t datagram_room = datagrams_room(connection);
  bool streams_first = connection->datagrams.had_turn;
  for (;;) {
    struct link *line = &connection->sending;
    struct stream *stream = list_is_empty(line) ? NULL : OWNER(line->next, struct stream, in_line);
    ngtcp2_vec datagram, parts[2] = {0};
    if (!(stream && streams_first) && datagrams_peek(connection, datagram_room, &datagram)) {
      ngtcp2_ssize size = write_datagram(connection, path, packet, datagram);
      if (size != NGTCP2_ERR_WRITE_MORE) return size;
      continue;
    }
    size_t count = stream ? queue_peek(&stream->outgoing, parts) : 0;
    uint32_t flags = stream ? NGTCP2_WRITE_STREAM_FLAG_MORE : 0;
    if (stream && stream->writing == FINISHED && parts[0].len + parts[1].len == stream->outgoing.fresh) {
      flags |= NGTCP2_WRITE_STREAM_FLAG_FIN;
    }
    ngtcp2_ssize taken = -1;
    ngtcp2_ssize size = ngtcp2_conn_writev_stream(connection->quic, path, NULL, packet, PACKET_BYTES, &taken, flags,
                                                  stream ? stream->id : -1, parts, count, now);
    if (!stream) return size;
    if (taken >= 0) stream_on_sent(stream, taken), connection->datagrams.had_turn = false;
    if (size == NGTCP2_ERR_STREAM_DATA_BLOCKED) stream_on_blocked(stream);
    else if (size == NGTCP2_ERR_STREAM_SHUT_WR) stream_on_stopped(stream);
    else if (size != NGTCP2_ERR_WRITE_MORE) return size;
  }
}

// False if the socket has no room. Any other failure is a loss like those on the way.
static bool transmit(struct connection *connection, const struct burst *burst) {
  struct udp *udp = connection->udp;
  int error = udp_send(udp, &burst->route.path, burst->bytes, burst->size, burst->segment);
  if (error && error != EAGAIN && udp->connected) udp->on_error(udp, error);
  return error != EAGAIN;
}

static void send_or_hold(struct connection *connection, struct burst *burst) {
  if (burst->size > 0 && !transmit(connection, burst) && !connection->held &&
      (connection->held = malloc(sizeof *burst + burst->size))) {
    memcpy(connection->held, burst, sizeof *burst + burst->size);
    ngtcp2_path_storage_zero(&connection->held->route);
    ngtcp2_path_copy(&connection->held->route.path, &burst->route.path);
  }
  burst->size = 0;
}

// About a millisecond's worth. ngtcp2 0.12's own figure is too large for slow paths and too small for near ones.
static size_t burst_size(struct connection *connection, size_t packet) {
  ngtcp2_conn_info path;
  ngtcp2_conn_get_conn_info(connection->quic, &path);
  return least(most(path.cwnd * MS / most(path.smoothed_rtt, 1), 10 * packet), BURST_BYTES);
}

int connection_send(struct connection *connection) {
  static union {
    struct burst burst;
    uint8_t room[sizeof(struct burst) + BURST_BYTES + PACKET_BYTES];
  } storage;
  if (connection->held && !transmit(connection, connection->held)) return 0;
  free(connection->held);
  connection->held = NULL;

  struct burst *burst = &storage.burst;
  ngtcp2_path_storage route;
  ngtcp2_path_storage_zero(&route);
  ngtcp2_path_storage_zero(&burst->route);
  burst->size = 0;
  size_t full = ngtcp2_conn_get_path_max_tx_udp_payload_size(connection->quic);
  size_t quantum = burst_size(connection, full);
  for (size_t sent = 0; sent + full <= quantum && !connection->held;) {
    uint8_t *packet = burst->bytes + burst->size;
    ngtcp2_ssize size = write_packet(connection, &route.path, packet);
    if (size < 0) return size;
    if (size == 0) break;
    sent += size;
    if (burst->size > 0 && ((size_t)size > burst->segment || !ngtcp2_path_eq(&route.path, &burst->route.path))) {
      send_or_hold(connection, burst);
      memmove(burst->bytes, packet, size);
    }
    if (burst->size == 0) {
      burst->segment = size;
      ngtcp2_path_copy(&burst->route.path, &route.path);
    }
    burst->size += size;
    // A packet above the path's size is a probe, and must not take others with it if it is refused.
    if ((size_t)size < burst->segment || (size_t)size > full || burst->size + size > BURST_BYTES ||
        burst->size == BURST_PACKETS * burst->segment) {
      send_or_hold(connection, burst);
    }
  }
  send_or_hold(connection, burst);
  return 0;
}

static ngtcp2_duration keep_alive_period(struct connection *connection) {
  if (connection->server) return KEEP_ALIVE_OFF;
  ngtcp2_duration theirs = ngtcp2_conn_get_remote_transport_params(connection->quic)->max_idle_timeout;
  return most(least(least(theirs ? theirs : NEVER, connection->profile.idle) / 3, 10000 * MS), 100 * MS);
}

// Returns when to look again, or 0 if the peer has been silent for too long.
static uint64_t watch_peer(struct connection *connection) {
  ngtcp2_conn_info path;
  ngtcp2_conn_get_conn_info(connection->quic, &path);
  if (path.bytes_in_flight == 0 && connection->waiting_since == NEVER) {
    ngtcp2_conn_set_keep_alive_timeout(connection->quic, keep_alive_period(connection));
    return NEVER;
  }
  uint64_t since = connection->waiting_since = least(connection->waiting_since, now);
  uint64_t probe_time = ngtcp2_conn_get_pto(connection->quic);
  uint64_t patience = most(connection->profile.patience, 8 * probe_time);
  // ngtcp2 does not repeat a lost ping or size probe, and one loss must not pass for a death.
  ngtcp2_conn_set_keep_alive_timeout(connection->quic, patience / 8);
  uint64_t deadline = since + (connection->refused ? 3 * probe_time : patience);
  if (now >= deadline) return 0;
  if (connection->server || connection->rerouted) return deadline;
  if (now < since + patience / 4) return least(deadline, since + patience / 4);
  connection->rerouted = true;
  udp_follow_route(connection->udp, connection->mark);
  return deadline;
}

static void serve(struct connection *connection) {
  ngtcp2_conn *quic = connection->quic;
  if (!connection->established && connection->code) {
    return connection_end(connection, ENDED_SYSTEM, connection->code, NULL);
  }
  if (connection->review_at <= now) streams_review(connection);
  window_make_room(connection);
  int status = ngtcp2_conn_get_expiry(quic) <= now ? ngtcp2_conn_handle_expiry(quic, now) : 0;
  if (status == 0) status = connection_send(connection);
  if (status != 0) return connection_fail(connection, status);
  // Until the round trip has been measured, pacing would hold the handshake up by a guess.
  if (connection->established) ngtcp2_conn_update_pkt_tx_time(quic, now);
  if (connection->closes_when_done && streams_are_done(connection)) {
    ngtcp2_ccerr error = {0};
    ngtcp2_ccerr_set_application_error(&error, connection->code, NULL, 0);
    return connection_close(connection, ENDED_HERE, &error, NULL);
  }
  uint64_t deadline = connection->established ? watch_peer(connection) : NEVER;
  if (deadline == 0 && connection->refused) return connection_end(connection, ENDED_SYSTEM, ECONNREFUSED, NULL);
  if (deadline == 0) return connection_end(connection, ENDED_SILENT, 0, NULL);
  deadline = least(least(deadline, connection->review_at), ngtcp2_conn_get_expiry(quic));
  timer_set(&connection->timer, connection->held ? now + MS : deadline);
}

void connections_serve(void) {
  clock_update();
  for (struct timer *timer; (timer = timer_first()) && timer->deadline <= now; timer_set(timer, NEVER)) {
    connection_wake(OWNER(timer, struct connection, timer));
  }
  // Those that are woken meanwhile wait for the next round.
  struct link end = {0};
  list_append(&woken, &end);
  while (woken.next != &end) {
    struct connection *connection = OWNER(woken.next, struct connection, in_pending);
    list_remove(&connection->in_pending);
    serve(connection);
    clock_update();
  }
  list_remove(&end);
}
