#include "binding.h"

NAPI_MODULE_INIT() {
  export_sockets(env, exports);
  export_udp(env, exports);
  export_host(env, exports);
  export_inherited(env, exports);
  export_netns(env, exports);
  export_links(env, exports);
  export_command(env, exports);
  return exports;
}
