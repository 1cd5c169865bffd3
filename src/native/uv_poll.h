// The few libuv calls that put a descriptor on Node's event loop. They are declared here because the Node-API headers
// come without libuv's; its ABI is fixed within 1.x, and the size of the handle is asked for at run time.
#pragma once
#include <stddef.h>

struct uv_loop_s;
struct uv_poll_s;
struct uv_prepare_s;
enum { UV_POLL_HANDLE = 8, UV_PREPARE_HANDLE = 9, UV_POLL_READABLE = 1 };

size_t uv_handle_size(int type);
int uv_poll_init(struct uv_loop_s *loop, struct uv_poll_s *handle, int fd);
int uv_poll_start(struct uv_poll_s *handle, int events, void (*callback)(struct uv_poll_s *, int status, int events));
int uv_prepare_init(struct uv_loop_s *loop, struct uv_prepare_s *handle);
int uv_prepare_start(struct uv_prepare_s *handle, void (*callback)(struct uv_prepare_s *));
void uv_ref(void *handle);
void uv_unref(void *handle);
