// ngtcp2 under its 1.x names, whether the system has that or 0.12.
#pragma once
#include <ngtcp2/ngtcp2.h>
#include <ngtcp2/ngtcp2_crypto.h>
#include <ngtcp2/ngtcp2_crypto_gnutls.h>

#if NGTCP2_VERSION_NUM >= 0x010000

#define KEEP_ALIVE_OFF UINT64_MAX
#define TOKEN_BYTES(holder) (holder)->token
#define TOKEN_SIZE(holder) (holder)->tokenlen
#define MARK_ORIGINAL_ID(params) ((params)->original_dcid_present = 1)

static inline ngtcp2_ccerr peer_close_error(ngtcp2_conn *quic) { return *ngtcp2_conn_get_ccerr(quic); }

#elif NGTCP2_VERSION_NUM >> 8 == 0x000c

#define KEEP_ALIVE_OFF 0
#define TOKEN_BYTES(holder) (holder)->token.base
#define TOKEN_SIZE(holder) (holder)->token.len
#define MARK_ORIGINAL_ID(params) ((void)(params))

#define ngtcp2_encryption_level ngtcp2_crypto_level
#define ngtcp2_conn_info ngtcp2_conn_stat
#define ngtcp2_conn_get_conn_info ngtcp2_conn_get_conn_stat
#define ngtcp2_ccerr ngtcp2_connection_close_error
#define ngtcp2_ccerr_set_application_error ngtcp2_connection_close_error_set_application_error
#define ngtcp2_ccerr_set_transport_error ngtcp2_connection_close_error_set_transport_error
#define ngtcp2_ccerr_set_liberr ngtcp2_connection_close_error_set_transport_error_liberr
#define ngtcp2_ccerr_set_tls_alert ngtcp2_connection_close_error_set_transport_error_tls_alert
#define NGTCP2_CCERR_TYPE_APPLICATION NGTCP2_CONNECTION_CLOSE_ERROR_CODE_TYPE_APPLICATION
#define NGTCP2_ENCRYPTION_LEVEL_1RTT NGTCP2_CRYPTO_LEVEL_APPLICATION
#define ngtcp2_conn_shutdown_stream_read(quic, flags, id, code) ngtcp2_conn_shutdown_stream_read(quic, id, code)
#define ngtcp2_conn_shutdown_stream_write(quic, flags, id, code) ngtcp2_conn_shutdown_stream_write(quic, id, code)

static inline ngtcp2_ccerr peer_close_error(ngtcp2_conn *quic) {
  ngtcp2_ccerr error;
  ngtcp2_conn_get_connection_close_error(quic, &error);
  return error;
}

#else
#error "QUIC needs ngtcp2 0.12 or 1.x"
#endif
