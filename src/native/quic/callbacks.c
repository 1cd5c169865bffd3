// What ngtcp2 calls. Nothing here runs JavaScript or ends a connection: it notes, and returns.
#include "server.h"
#include "stream.h"
#include "window.h"

// Room for the longest chain that a server would send, and the longest hello.
enum { HANDSHAKE_BYTES_FROM_SERVER = 128 * 1024, HANDSHAKE_BYTES_FROM_CLIENT = 32 * 1024 };

unsigned authentic_packets;

static int decrypt(uint8_t *plain, const ngtcp2_crypto_aead *aead, const ngtcp2_crypto_aead_ctx *context,
                   const uint8_t *sealed, size_t size, const uint8_t *nonce, size_t nonce_size, const uint8_t *header,
                   size_t header_size) {
  int status = ngtcp2_crypto_decrypt_cb(plain, aead, context, sealed, size, nonce, nonce_size, header, header_size);
  authentic_packets += status == 0;
  return status;
}

static int on_crypto_data(ngtcp2_conn *quic, ngtcp2_encryption_level level, uint64_t offset, const uint8_t *bytes,
                          size_t size, void *user) {
  struct connection *connection = user;
  // Session tickets are not used. A TLS KeyUpdate, which QUIC forbids, would have GnuTLS install keys a second time.
  if (level == NGTCP2_ENCRYPTION_LEVEL_1RTT || ngtcp2_conn_get_handshake_completed(quic)) return 0;
  if (offset + size > (connection->server ? HANDSHAKE_BYTES_FROM_CLIENT : HANDSHAKE_BYTES_FROM_SERVER)) {
    return NGTCP2_ERR_CRYPTO;
  }
  return ngtcp2_crypto_recv_crypto_data_cb(quic, level, offset, bytes, size, user);
}

static int on_handshake(ngtcp2_conn *quic, void *user) {
  struct connection *connection = user;
  if (!connection->server && !connection->tls.verified) return NGTCP2_ERR_CALLBACK_FAILURE;
  if (connection->profile.alpn[0] && tls_protocol(&connection->tls).size == 0) {
    ngtcp2_conn_set_tls_alert(quic, GNUTLS_A_NO_APPLICATION_PROTOCOL);
    return NGTCP2_ERR_CALLBACK_FAILURE;
  }
  connection->established = true;
  if (connection->server) connection->server->handshakes--;
  window_open(connection);
  news_post(&connection->object, NEWS_OPENED);
  return 0;
}

static void on_random(uint8_t *bytes, size_t size, const ngtcp2_rand_ctx *context) { fill_random(bytes, size); }

static int on_new_id(ngtcp2_conn *quic, ngtcp2_cid *id, uint8_t *token, size_t size, void *user) {
  struct connection *connection = user;
  if (connection->server) return server_issue_id(connection, id, token) ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
  fill_random(id->data, id->datalen = size);
  fill_random(token, NGTCP2_STATELESS_RESET_TOKENLEN);
  return 0;
}

static int on_retired_id(ngtcp2_conn *quic, const ngtcp2_cid *id, void *user) {
  if (((struct connection *)user)->server) server_retire_id(user, id);
  return 0;
}

static int on_stateless_reset(ngtcp2_conn *quic, const ngtcp2_pkt_stateless_reset *reset, void *user) {
  ((struct connection *)user)->ending = ENDED_FORGOTTEN;
  return 0;
}

static int on_more_streams(ngtcp2_conn *quic, uint64_t total, void *user) {
  struct connection *connection = user;
  if (connection->established) news_post(&connection->object, NEWS_STREAMS_LEFT);
  return 0;
}

static int on_stream_open(ngtcp2_conn *quic, int64_t id, void *user) {
  return stream_accept(user, id) ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}

static int on_stream_data(ngtcp2_conn *quic, uint32_t flags, int64_t id, uint64_t offset, const uint8_t *bytes,
                          size_t size, void *user, void *stream) {
  // Not every frame that opens a stream is reported as doing so.
  if (!stream) stream = stream_accept(user, id);
  bool last = flags & NGTCP2_STREAM_DATA_FLAG_FIN;
  return stream && stream_on_data(stream, bytes, size, last) ? 0 : NGTCP2_ERR_CALLBACK_FAILURE;
}

static int on_stream_reset(ngtcp2_conn *quic, int64_t id, uint64_t size, uint64_t code, void *user, void *stream) {
  if (stream) stream_on_reset(stream, code);
  return 0;
}

static int on_acknowledged(ngtcp2_conn *quic, int64_t id, uint64_t offset, uint64_t size, void *user, void *stream) {
  if (stream) stream_on_acknowledged(stream, size);
  return 0;
}

static int on_credit(ngtcp2_conn *quic, int64_t id, uint64_t total, void *user, void *stream) {
  if (stream) stream_on_credit(stream);
  return 0;
}

static int on_stream_close(ngtcp2_conn *quic, uint32_t flags, int64_t id, uint64_t code, void *user, void *stream) {
  if (stream) stream_on_close(stream, flags & NGTCP2_STREAM_CLOSE_FLAG_APP_ERROR_CODE_SET ? (int64_t)code : NO_CODE);
  return 0;
}

static int on_datagram(ngtcp2_conn *quic, uint32_t flags, const uint8_t *bytes, size_t size, void *user) {
  if (((struct connection *)user)->established) datagrams_on_received(user, bytes, size);
  return 0;
}

const ngtcp2_callbacks *connection_callbacks(void) {
  static const ngtcp2_callbacks callbacks = {
      .client_initial = ngtcp2_crypto_client_initial_cb,
      .recv_client_initial = ngtcp2_crypto_recv_client_initial_cb,
      .recv_retry = ngtcp2_crypto_recv_retry_cb,
      .encrypt = ngtcp2_crypto_encrypt_cb,
      .hp_mask = ngtcp2_crypto_hp_mask_cb,
      .update_key = ngtcp2_crypto_update_key_cb,
      .delete_crypto_aead_ctx = ngtcp2_crypto_delete_crypto_aead_ctx_cb,
      .delete_crypto_cipher_ctx = ngtcp2_crypto_delete_crypto_cipher_ctx_cb,
      .get_path_challenge_data = ngtcp2_crypto_get_path_challenge_data_cb,
      .version_negotiation = ngtcp2_crypto_version_negotiation_cb,
      .decrypt = decrypt,
      .recv_crypto_data = on_crypto_data,
      .handshake_completed = on_handshake,
      .rand = on_random,
      .get_new_connection_id = on_new_id,
      .remove_connection_id = on_retired_id,
      .recv_stateless_reset = on_stateless_reset,
      .extend_max_local_streams_bidi = on_more_streams,
      .stream_open = on_stream_open,
      .recv_stream_data = on_stream_data,
      .stream_reset = on_stream_reset,
      .acked_stream_data_offset = on_acknowledged,
      .extend_max_stream_data = on_credit,
      .stream_close = on_stream_close,
      .recv_datagram = on_datagram,
  };
  return &callbacks;
}
