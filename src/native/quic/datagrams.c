// ngtcp2 sets no probe timer for a packet that holds only datagrams. If a congestion window full of them were lost,
// nothing could ever be sent again. So they leave the last of the window free, and a few bytes of a stream go with
// them.
#include <stdlib.h>
#include <string.h>

#include "stream.h"

enum { LANES = 64, LEAST_QUEUE = 256 * 1024, LARGEST_QUEUE = 4 << 20, MOST_UNREAD = 2 << 20 };
// A packet's first byte, longest number and tag, and the frame's type and length.
enum { PACKET_OVERHEAD = 1 + 4 + 16, FRAME_OVERHEAD = 1 + 2 };

struct datagram {
  struct link in_lane;
  size_t size;
  uint8_t bytes[];
};

struct lanes {
  // Those that hold any, in the order of their turns.
  struct link line;
  size_t cost;
  struct lane {
    struct link in_line, waiting;
    size_t cost;
  } all[LANES];
};

static size_t clamp(uint64_t value, size_t least, size_t most) {
  return value < least ? least : value > most ? most : value;
}

static ngtcp2_conn_info path_of(struct connection *connection) {
  ngtcp2_conn_info path;
  ngtcp2_conn_get_conn_info(connection->quic, &path);
  return path;
}

static size_t largest(struct connection *connection) {
  ngtcp2_conn *quic = connection->quic;
  size_t packet = clamp(ngtcp2_conn_get_path_max_tx_udp_payload_size(quic), 0, PACKET_BYTES);
  size_t frame = clamp(ngtcp2_conn_get_remote_transport_params(quic)->max_datagram_frame_size, FRAME_OVERHEAD,
                       packet - PACKET_OVERHEAD - ngtcp2_conn_get_dcid(quic)->datalen);
  return frame - FRAME_OVERHEAD;
}

static struct lanes *lanes_new(void) {
  struct lanes *lanes = calloc(1, sizeof *lanes);
  if (!lanes) return NULL;
  list_init(&lanes->line);
  for (int i = 0; i < LANES; i++) list_init(&lanes->all[i].waiting);
  return lanes;
}

static bool any_waits(const struct lanes *lanes) { return lanes && !list_is_empty(&lanes->line); }

static struct lane *first_lane(struct lanes *lanes) { return OWNER(lanes->line.next, struct lane, in_line); }

static struct datagram *oldest(struct lane *lane) { return OWNER(lane->waiting.next, struct datagram, in_lane); }

static struct lane *fullest_lane(struct lanes *lanes) {
  struct lane *fullest = first_lane(lanes);
  EACH(link, &lanes->line) {
    struct lane *lane = OWNER(link, struct lane, in_line);
    if (lane->cost > fullest->cost) fullest = lane;
  }
  return fullest;
}

static void remove_oldest(struct lanes *lanes, struct lane *lane) {
  struct datagram *datagram = oldest(lane);
  lane->cost -= sizeof *datagram + datagram->size;
  lanes->cost -= sizeof *datagram + datagram->size;
  list_remove(&datagram->in_lane);
  free(datagram);
  if (lane->cost == 0) list_remove(&lane->in_line);
}

static void count_loss(struct connection *connection, uint32_t *count) {
  ++*count;
  news_post(&connection->object, NEWS_DATAGRAMS);
}

bool datagrams_send(struct connection *connection, unsigned number, ngtcp2_vec head, ngtcp2_vec payload) {
  struct datagrams *datagrams = &connection->datagrams;
  size_t size = head.len + payload.len;
  if (size == 0 || size > largest(connection)) return false;
  if (!datagrams->lanes) datagrams->lanes = lanes_new();
  struct lanes *lanes = datagrams->lanes;
  struct datagram *datagram = lanes ? malloc(sizeof *datagram + size) : NULL;
  if (!datagram) return count_loss(connection, &datagrams->lost.full), true;
  *datagram = (struct datagram){.size = size};
  if (head.len > 0) memcpy(datagram->bytes, head.base, head.len);
  if (payload.len > 0) memcpy(datagram->bytes + head.len, payload.base, payload.len);

  struct lane *lane = &lanes->all[number % LANES];
  list_append(&lane->waiting, &datagram->in_lane);
  list_append(&lanes->line, &lane->in_line);
  lane->cost += sizeof *datagram + size;
  lanes->cost += sizeof *datagram + size;
  while (lanes->cost > LEAST_QUEUE && lanes->cost > clamp(path_of(connection).cwnd, 0, LARGEST_QUEUE)) {
    remove_oldest(lanes, fullest_lane(lanes));
    count_loss(connection, &datagrams->lost.full);
  }
  connection_wake(connection);
  return true;
}

void datagrams_on_received(struct connection *connection, const uint8_t *bytes, size_t size) {
  struct datagrams *datagrams = &connection->datagrams;
  struct queue *queue = &datagrams->incoming;
  const uint8_t length[] = {size, size >> 8};
  if (queue->size + sizeof length + size > clamp(connection->profile.limits.bytes, 0, MOST_UNREAD)) {
    datagrams->lost.full++;
  } else if (!queue_add(queue, length, sizeof length) || !queue_add(queue, bytes, size)) {
    // With part of one in it, the rest could not be told apart.
    queue_clear(queue);
    datagrams->lost.full++;
  }
  news_post(&connection->object, NEWS_DATAGRAMS);
}

void datagrams_clear(struct datagrams *datagrams) {
  queue_clear(&datagrams->incoming);
  while (any_waits(datagrams->lanes)) remove_oldest(datagrams->lanes, first_lane(datagrams->lanes));
  free(datagrams->lanes);
  datagrams->lanes = NULL;
}

void datagrams_escort(struct connection *connection) {
  struct datagrams *datagrams = &connection->datagrams;
  if (!datagrams->had_turn) return;
  ngtcp2_conn_info path = path_of(connection);
  // A server that has restarted says so only to a packet of some size, which small datagrams and pings do not have.
  bool is_unanswered = connection->waiting_since < now - NGTCP2_SECONDS;
  if (!is_unanswered && path.bytes_in_flight + PACKET_BYTES < path.cwnd / 2) return;
  struct stream *stream = object_find(datagrams->escort.stream, KIND_STREAM);
  if (stream && stream->connection == connection && stream->outgoing.size == 0) {
    stream_write(stream, datagrams->escort.bytes, datagrams->escort.size);
  }
}

size_t datagrams_room(struct connection *connection) {
  if (!any_waits(connection->datagrams.lanes)) return 0;
  ngtcp2_conn_info path = path_of(connection);
  // Straight after a stream's bytes they have that timer, and must not leave all the window to streams.
  bool is_last = path.bytes_in_flight > 0 && path.bytes_in_flight + PACKET_BYTES >= path.cwnd;
  return is_last && connection->datagrams.had_turn ? 0 : largest(connection);
}

bool datagrams_peek(struct connection *connection, size_t room, ngtcp2_vec *next) {
  struct lanes *lanes = connection->datagrams.lanes;
  while (room > 0 && any_waits(lanes)) {
    struct datagram *datagram = oldest(first_lane(lanes));
    *next = (ngtcp2_vec){datagram->bytes, datagram->size};
    if (next->len <= room) return true;
    // The path has changed since it was taken.
    remove_oldest(lanes, first_lane(lanes));
    count_loss(connection, &connection->datagrams.lost.oversize);
  }
  return false;
}

void datagrams_on_sent(struct datagrams *datagrams) {
  struct lane *lane = first_lane(datagrams->lanes);
  list_remove(&lane->in_line);
  list_append(&datagrams->lanes->line, &lane->in_line);
  remove_oldest(datagrams->lanes, lane);
  datagrams->had_turn = true;
}

bool datagrams_may_jam(struct connection *connection) {
  if (!connection->datagrams.had_turn) return false;
  ngtcp2_conn_info path = path_of(connection);
  return path.bytes_in_flight >= path.cwnd;
}
