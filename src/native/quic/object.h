// What TypeScript can name, and the news that waits for it. News is only noted here, so no JavaScript runs inside
// ngtcp2; TypeScript fetches it afterwards.
#pragma once
#include <stdint.h>

#include "list.h"

enum kind { KIND_SERVER, KIND_CONNECTION, KIND_STREAM };
// Keep in step with net/quic/addon.ts.
enum news {
  NEWS_OPENED = 1,
  NEWS_READABLE = 2,
  NEWS_WRITABLE = 4,
  NEWS_STREAMS_LEFT = 8,
  NEWS_CLOSED = 16,
  NEWS_DATAGRAMS = 32
};

struct object {
  enum kind kind;
  // 0 once forgotten.
  int32_t handle;
  // TypeScript has the handle, so the object must stay until it is released from there.
  bool known;
  unsigned news;
  struct link in_news;
};

bool object_register(struct object *object, enum kind kind);
// Frees the handle for reuse, and drops the news. May be repeated.
void object_forget(struct object *object);
// The struct that starts with the object, or NULL.
void *object_find(int32_t handle, enum kind kind);
int object_count(void);

void news_post(struct object *object, unsigned news);
bool news_waits(void);
// The object that has waited longest, or NULL.
struct object *news_take(unsigned *news);
