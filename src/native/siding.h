// A ring in which one thread leaves packets for TypeScript. Keep in step with net/siding.ts.
#pragma once
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>

enum { SIDING_SLOTS = 1024, SIDING_SLOT_BYTES = 2044 };

struct siding {
  // These count on and wrap round. TypeScript advances `taken`.
  _Atomic uint32_t put, taken, dropped;
  struct {
    uint32_t size;
    char bytes[SIDING_SLOT_BYTES];
  } slots[SIDING_SLOTS];
};

static inline void siding_put(struct siding *siding, const char *bytes, uint32_t size) {
  uint32_t put = siding->put;
  if (put - siding->taken >= SIDING_SLOTS) {
    siding->dropped++;
    return;
  }
  siding->slots[put % SIDING_SLOTS].size = size;
  memcpy(siding->slots[put % SIDING_SLOTS].bytes, bytes, size);
  siding->put = put + 1;
}
