// The TLS side of a connection, and the checking of a server's certificate.
#pragma once
#include <gnutls/gnutls.h>
#include <stdbool.h>

#include "compat.h"

enum { PIN_BYTES = 32, ALPN_BYTES = 256 };

// Keep in step with CIPHERS in net/quic/types.ts.
enum cipher { ANY_CIPHER, CHACHA20_POLY1305, AES_256_GCM, AES_128_GCM, CIPHER_CHOICES };

// Roots and an identity, shared by counting. Reading the system's roots takes too long to repeat for each connection.
struct credentials {
  int references;
  gnutls_certificate_credentials_t gnutls;
  bool has_roots;
};

// What a client asks of the server's certificate: a chain to the roots if the credentials have any, and one of the
// pins if there are any. With neither, nothing passes, unless `accepts_any`.
struct expectation {
  char name[256];
  bool name_is_address, accepts_any;
  size_t pin_count;
  uint8_t pins[][PIN_BYTES];
};

struct tls {
  // First, because ngtcp2 takes the session's pointer for this.
  ngtcp2_crypto_conn_ref reference;
  gnutls_session_t session;
  struct credentials *credentials;
  // NULL on a server. Owned.
  struct expectation *expected;
  bool verified;
  // Why the certificate was refused.
  const char *refusal;
};

// Each datum is PEM, or empty. Returns 0 or a GnuTLS error.
int credentials_new(struct credentials **result, bool system_roots, gnutls_datum_t roots, gnutls_datum_t cert,
                    gnutls_datum_t key);
struct credentials *credentials_hold(struct credentials *credentials);
void credentials_release(struct credentials *credentials);

// `alpn` is a list with commas. `tls_end` must follow even a failure.
bool tls_start(struct tls *tls, struct credentials *credentials, const char *alpn, enum cipher cipher);
// Empty if none was agreed.
gnutls_datum_t tls_protocol(const struct tls *tls);
void tls_end(struct tls *tls);
void fill_random(void *bytes, size_t size);
