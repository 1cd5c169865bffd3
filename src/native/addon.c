#include "binding.h"

NAPI_MODULE_INIT() {
  export_sockets(env, exports);
  export_udp(env, exports);
  export_host(env, exports);
  export_netns(env, exports);
  return exports;
}
