// Puts the sockets and timers on Node's event loop. A turn receives, lets TypeScript hear the news, and then sends, so
// that answers share packets with acknowledgements.
#pragma once
#include <node_api.h>

// Returns 0 or an errno.
int loop_start(napi_env env, napi_value on_news);
// Open sockets keep the process alive, as Node's own do.
void loop_update_liveness(void);
