// Lists whose links sit inside their members. A list is a ring through its head; a zeroed link is in no list.
#pragma once
#include <stdbool.h>
#include <stddef.h>

struct link {
  struct link *next, *previous;
};

#define OWNER(pointer, type, field) ((type *)((char *)(pointer)-offsetof(type, field)))
// The body may remove the link that it is given, but no other.
#define EACH(link_, list) \
  for (struct link *link_ = (list)->next, *after_ = link_->next; link_ != (list); link_ = after_, after_ = link_->next)

static inline void list_init(struct link *list) { list->next = list->previous = list; }

static inline bool list_is_empty(const struct link *list) { return list->next == list; }

static inline void list_remove(struct link *link) {
  if (!link->next) return;
  link->next->previous = link->previous;
  link->previous->next = link->next;
  link->next = link->previous = NULL;
}

// Does nothing if the link is in a list already.
static inline void list_append(struct link *list, struct link *link) {
  if (link->next) return;
  *link = (struct link){list, list->previous};
  list->previous = link->previous->next = link;
}

static inline void list_prepend(struct link *list, struct link *link) { list_append(list->next, link); }
