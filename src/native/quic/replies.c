#include "server.h"

enum { REPLIES_PER_TENTH = 1000, SHORTEST_RESET = 21, LONGEST_RESET = 43 };

static uint8_t packet[NGTCP2_MAX_UDP_PAYLOAD_SIZE];

static bool may_reply(struct server *server) { return rate_allows(&server->replies, REPLIES_PER_TENTH); }

static void send_packet(struct server *server, const ngtcp2_path *path, ngtcp2_ssize size) {
  if (size > 0) udp_send(&server->udp, path, packet, size, size);
}

void reply_version(struct server *server, const ngtcp2_path *path, const ngtcp2_version_cid *header) {
  if (!may_reply(server)) return;
  uint8_t noise;
  fill_random(&noise, 1);
  send_packet(server, path,
              ngtcp2_pkt_write_version_negotiation(packet, sizeof packet, noise, header->scid, header->scidlen,
                                                   header->dcid, header->dcidlen, &(uint32_t){NGTCP2_PROTO_VER_V1}, 1));
}

// Not rationed, or a flood would use up the answers that real clients need to get in.
void reply_retry(struct server *server, const ngtcp2_path *path, const ngtcp2_pkt_hd *header) {
  ngtcp2_cid id = {.datalen = ID_BYTES};
  fill_random(id.data, id.datalen);
  uint8_t token[NGTCP2_CRYPTO_MAX_RETRY_TOKENLEN];
  ngtcp2_ssize size =
      ngtcp2_crypto_generate_retry_token(token, server->retry_secret, SECRET_BYTES, header->version, path->remote.addr,
                                         path->remote.addrlen, &id, &header->dcid, now);
  if (size < 0) return;
  send_packet(server, path,
              ngtcp2_crypto_write_retry(packet, sizeof packet, header->version, &header->scid, &id, &header->dcid,
                                        token, size));
}

void reply_refusal(struct server *server, const ngtcp2_path *path, const ngtcp2_pkt_hd *header, uint64_t code) {
  if (!may_reply(server)) return;
  send_packet(server, path,
              ngtcp2_crypto_write_connection_close(packet, sizeof packet, header->version, &header->scid, &header->dcid,
                                                   code, NULL, 0));
}

void reply_reset(struct server *server, const ngtcp2_path *path, const ngtcp2_cid *id, size_t size) {
  // Always shorter than its cause, so that two servers cannot answer each other for ever.
  if (size <= SHORTEST_RESET || !may_reply(server)) return;
  uint8_t token[NGTCP2_STATELESS_RESET_TOKENLEN], noise[LONGEST_RESET];
  size_t noise_size = (size > LONGEST_RESET ? LONGEST_RESET : size - 1) - sizeof token;
  fill_random(noise, noise_size);
  if (ngtcp2_crypto_generate_stateless_reset_token(token, server->reset_secret, SECRET_BYTES, id) != 0) return;
  send_packet(server, path, ngtcp2_pkt_write_stateless_reset(packet, sizeof packet, token, noise, noise_size));
}
