// An address and port in the form that TypeScript uses, and its conversion to and from the kernel's.
#pragma once
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

// Four words in host order, most significant first. IPv4 is held in its mapped form.
struct endpoint {
  uint32_t words[4];
  uint32_t port;
};

union kernel_address {
  struct sockaddr any;
  struct sockaddr_in v4;
  struct sockaddr_in6 v6;
};

bool endpoint_is_ipv4(const struct endpoint *endpoint);
bool endpoint_is_unspecified(const struct endpoint *endpoint);
bool endpoint_equals(const struct endpoint *a, const struct endpoint *b);
struct endpoint endpoint_from_kernel(const union kernel_address *address);
socklen_t endpoint_to_kernel(const struct endpoint *endpoint, union kernel_address *address);
// All zero if the descriptor has no address.
struct endpoint endpoint_local(int fd);
