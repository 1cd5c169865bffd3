#include "endpoint.h"

#include <string.h>
#include <sys/socket.h>

enum { MAPPED = 0xffff };

bool endpoint_is_ipv4(const struct endpoint *endpoint) {
  return endpoint->words[0] == 0 && endpoint->words[1] == 0 && endpoint->words[2] == MAPPED;
}

bool endpoint_is_unspecified(const struct endpoint *endpoint) {
  const uint32_t *words = endpoint->words;
  return words[0] == 0 && words[1] == 0 && (words[2] == 0 || words[2] == MAPPED) && words[3] == 0;
}

bool endpoint_equals(const struct endpoint *a, const struct endpoint *b) { return memcmp(a, b, sizeof *a) == 0; }

struct endpoint endpoint_from_kernel(const union kernel_address *address) {
  if (address->any.sa_family == AF_INET) {
    return (struct endpoint){{0, 0, MAPPED, ntohl(address->v4.sin_addr.s_addr)}, ntohs(address->v4.sin_port)};
  }
  struct endpoint endpoint = {.port = ntohs(address->v6.sin6_port)};
  for (int i = 0; i < 4; i++) endpoint.words[i] = ntohl(address->v6.sin6_addr.s6_addr32[i]);
  return endpoint;
}

socklen_t endpoint_to_kernel(const struct endpoint *endpoint, union kernel_address *address) {
  memset(address, 0, sizeof *address);
  if (endpoint_is_ipv4(endpoint)) {
    address->v4.sin_family = AF_INET;
    address->v4.sin_port = htons(endpoint->port);
    address->v4.sin_addr.s_addr = htonl(endpoint->words[3]);
    return sizeof address->v4;
  }
  address->v6.sin6_family = AF_INET6;
  address->v6.sin6_port = htons(endpoint->port);
  for (int i = 0; i < 4; i++) address->v6.sin6_addr.s6_addr32[i] = htonl(endpoint->words[i]);
  return sizeof address->v6;
}

struct endpoint endpoint_local(int fd) {
  union kernel_address address;
  socklen_t length = sizeof address;
  return getsockname(fd, &address.any, &length) == 0 ? endpoint_from_kernel(&address) : (struct endpoint){0};
}
