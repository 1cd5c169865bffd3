#include "tls.h"

#include <gnutls/abstract.h>
#include <gnutls/crypto.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_PROTOCOLS = 8 };

#define WITH_CIPHERS(list)                                                     \
  "%DISABLE_TLS13_COMPAT_MODE:NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:" list \
  ":-GROUP-ALL:+GROUP-X25519:+GROUP-SECP256R1:+GROUP-SECP384R1:+GROUP-SECP521R1"

static const char *const PRIORITIES[CIPHER_CHOICES] = {
    [ANY_CIPHER] = WITH_CIPHERS("+AES-128-GCM:+AES-256-GCM:+CHACHA20-POLY1305"),
    [CHACHA20_POLY1305] = WITH_CIPHERS("+CHACHA20-POLY1305"),
    [AES_256_GCM] = WITH_CIPHERS("+AES-256-GCM"),
    [AES_128_GCM] = WITH_CIPHERS("+AES-128-GCM"),
};

void fill_random(void *bytes, size_t size) {
  // Guessable secrets would be worse than stopping.
  if (gnutls_rnd(GNUTLS_RND_RANDOM, bytes, size) < 0) abort();
}

int credentials_new(struct credentials **result, bool system_roots, gnutls_datum_t roots, gnutls_datum_t cert,
                    gnutls_datum_t key) {
  struct credentials *credentials = malloc(sizeof *credentials);
  if (!credentials) return GNUTLS_E_MEMORY_ERROR;
  *credentials = (struct credentials){.references = 1, .has_roots = system_roots || roots.size > 0};
  int status = gnutls_certificate_allocate_credentials(&credentials->gnutls);
  gnutls_certificate_credentials_t gnutls = credentials->gnutls;
  // A system without roots trusts nobody, which each handshake then reports.
  if (status >= 0 && system_roots) gnutls_certificate_set_x509_system_trust(gnutls);
  if (status >= 0 && roots.size > 0)
    status = gnutls_certificate_set_x509_trust_mem(gnutls, &roots, GNUTLS_X509_FMT_PEM);
  if (status >= 0 && cert.size > 0)
    status = gnutls_certificate_set_x509_key_mem(gnutls, &cert, &key, GNUTLS_X509_FMT_PEM);
  if (status < 0) credentials_release(credentials);
  else *result = credentials;
  return status < 0 ? status : 0;
}

struct credentials *credentials_hold(struct credentials *credentials) {
  credentials->references++;
  return credentials;
}

void credentials_release(struct credentials *credentials) {
  if (!credentials || --credentials->references > 0) return;
  if (credentials->gnutls) gnutls_certificate_free_credentials(credentials->gnutls);
  free(credentials);
}

static bool is_pinned(const struct expectation *expected, const gnutls_datum_t *certificate) {
  gnutls_pubkey_t key;
  gnutls_datum_t encoded = {0};
  uint8_t digest[PIN_BYTES];
  if (gnutls_pubkey_init(&key) < 0) return false;
  bool hashed = gnutls_pubkey_import_x509_raw(key, certificate, GNUTLS_X509_FMT_DER, 0) >= 0 &&
                gnutls_pubkey_export2(key, GNUTLS_X509_FMT_DER, &encoded) >= 0 &&
                gnutls_hash_fast(GNUTLS_DIG_SHA256, encoded.data, encoded.size, digest) >= 0;
  gnutls_free(encoded.data);
  gnutls_pubkey_deinit(key);
  for (size_t i = 0; hashed && i < expected->pin_count; i++) {
    if (memcmp(expected->pins[i], digest, PIN_BYTES) == 0) return true;
  }
  return false;
}

// The answers are keys of REFUSALS in net/quic/endings.ts.
static const char *check_chain(struct tls *tls) {
  gnutls_typed_vdata_st wanted[] = {
      {.type = GNUTLS_DT_DNS_HOSTNAME, .data = (unsigned char *)tls->expected->name},
      {.type = GNUTLS_DT_KEY_PURPOSE_OID, .data = (unsigned char *)GNUTLS_KP_TLS_WWW_SERVER},
  };
  unsigned status;
  if (gnutls_certificate_verify_peers(tls->session, wanted, 2, &status) < 0) return "invalid";
  if (status & GNUTLS_CERT_SIGNER_NOT_FOUND) return "issuer";
  if (status & GNUTLS_CERT_EXPIRED) return "expired";
  if (status & GNUTLS_CERT_NOT_ACTIVATED) return "early";
  if (status & GNUTLS_CERT_UNEXPECTED_OWNER) return "name";
  if (status & GNUTLS_CERT_PURPOSE_MISMATCH) return "purpose";
  if (status & GNUTLS_CERT_INSECURE_ALGORITHM) return "weak";
  return status ? "invalid" : NULL;
}

static int verify(gnutls_session_t session) {
  struct tls *tls = gnutls_session_get_ptr(session);
  unsigned count = 0;
  const gnutls_datum_t *chain = gnutls_certificate_get_peers(session, &count);
  bool has_roots = tls->credentials->has_roots;
  if (!chain || count == 0) tls->refusal = "invalid";
  else if (tls->expected->accepts_any) tls->refusal = NULL;
  else if ((tls->expected->pin_count > 0 || !has_roots) && !is_pinned(tls->expected, chain)) tls->refusal = "pin";
  else if (has_roots) tls->refusal = check_chain(tls);
  tls->verified = !tls->refusal;
  return tls->verified ? 0 : GNUTLS_E_CERTIFICATE_ERROR;
}

static bool offer_protocols(gnutls_session_t session, const char *list) {
  gnutls_datum_t protocols[MAX_PROTOCOLS];
  unsigned count = 0;
  while (*list && count < MAX_PROTOCOLS) {
    size_t size = strcspn(list, ",");
    protocols[count++] = (gnutls_datum_t){(unsigned char *)list, size};
    list += size + (list[size] == ',');
  }
  unsigned flags = GNUTLS_ALPN_MANDATORY | GNUTLS_ALPN_SERVER_PRECEDENCE;
  return count == 0 || gnutls_alpn_set_protocols(session, protocols, count, flags) == 0;
}

bool tls_start(struct tls *tls, struct credentials *credentials, const char *alpn, enum cipher cipher) {
  static gnutls_priority_t parsed[CIPHER_CHOICES];
  if ((unsigned)cipher >= CIPHER_CHOICES) return false;
  if (!parsed[cipher] && gnutls_priority_init(&parsed[cipher], PRIORITIES[cipher], NULL) < 0)
    return parsed[cipher] = NULL, false;
  const struct expectation *expected = tls->expected;
  unsigned role = expected ? GNUTLS_CLIENT | GNUTLS_FORCE_CLIENT_CERT : GNUTLS_SERVER;
  gnutls_session_t session;
  if (gnutls_init(&session, role | GNUTLS_NO_TICKETS | GNUTLS_NO_END_OF_EARLY_DATA) < 0) return false;
  tls->session = session;
  tls->credentials = credentials_hold(credentials);
  gnutls_session_set_ptr(session, tls);
  if (gnutls_priority_set(session, parsed[cipher]) < 0 || !offer_protocols(session, alpn) ||
      gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, credentials->gnutls) < 0) {
    return false;
  }
  if (!expected) return ngtcp2_crypto_gnutls_configure_server_session(session) == 0;
  gnutls_session_set_verify_function(session, verify);
  return ngtcp2_crypto_gnutls_configure_client_session(session) == 0 &&
         (expected->name_is_address ||
          gnutls_server_name_set(session, GNUTLS_NAME_DNS, expected->name, strlen(expected->name)) == 0);
}

gnutls_datum_t tls_protocol(const struct tls *tls) {
  gnutls_datum_t protocol;
  bool agreed = tls->session && gnutls_alpn_get_selected_protocol(tls->session, &protocol) == 0;
  return agreed ? protocol : (gnutls_datum_t){(unsigned char *)"", 0};
}

void tls_end(struct tls *tls) {
  if (tls->session) gnutls_deinit(tls->session);
  credentials_release(tls->credentials);
  free(tls->expected);
  *tls = (struct tls){0};
}
