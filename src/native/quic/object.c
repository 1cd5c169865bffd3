#include "object.h"

#include <stdlib.h>

static struct slot {
  struct object *object;
  int32_t next_free;
} * slots;
// Slot 0 is never used.
static int32_t capacity, used = 1, first_free, count;
static struct link with_news = {&with_news, &with_news};

bool object_register(struct object *object, enum kind kind) {
  if (!first_free && used >= capacity) {
    struct slot *more = reallocarray(slots, 2 * used, sizeof *slots);
    if (!more) return false;
    slots = more;
    capacity = 2 * used;
  }
  *object = (struct object){.kind = kind, .handle = first_free ? first_free : used++};
  if (first_free) first_free = slots[first_free].next_free;
  slots[object->handle].object = object;
  count++;
  return true;
}

void object_forget(struct object *object) {
  if (!object->handle) return;
  list_remove(&object->in_news);
  slots[object->handle] = (struct slot){.next_free = first_free};
  first_free = object->handle;
  object->handle = 0;
  object->known = false;
  count--;
}

void *object_find(int32_t handle, enum kind kind) {
  struct object *object = handle > 0 && handle < used ? slots[handle].object : NULL;
  return object && object->kind == kind ? object : NULL;
}

int object_count(void) { return count; }

void news_post(struct object *object, unsigned news) {
  if (!object->handle) return;
  object->news |= news;
  list_append(&with_news, &object->in_news);
}

bool news_waits(void) { return !list_is_empty(&with_news); }

struct object *news_take(unsigned *news) {
  if (!news_waits()) return NULL;
  struct object *object = OWNER(with_news.next, struct object, in_news);
  list_remove(&object->in_news);
  *news = object->news;
  object->news = 0;
  object->known = true;
  return object;
}
