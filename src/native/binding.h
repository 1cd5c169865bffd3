// Helpers for functions that TypeScript calls. net/addon.ts gives their types, which are trusted: an argument of
// another type reads as zero or as empty.
#pragma once
#include <node_api.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "egress.h"

#define BINDING(name) static napi_value name(napi_env env, napi_callback_info info)
#define ARGUMENTS(count)  \
  napi_value args[count]; \
  napi_get_cb_info(env, info, &(size_t){count}, args, NULL, NULL)
#define EXPORT(name, function) \
  { name, NULL, function, NULL, NULL, NULL, napi_default, NULL }

static inline int32_t to_int(napi_env env, napi_value value) {
  int32_t result = 0;
  napi_get_value_int32(env, value, &result);
  return result;
}

// -1 for undefined.
static inline int32_t to_optional_fd(napi_env env, napi_value value) {
  int32_t result;
  return napi_get_value_int32(env, value, &result) == napi_ok ? result : -1;
}

// The data of a typed array, and its length in elements.
static inline void *to_array(napi_env env, napi_value value, size_t *length) {
  void *data = NULL;
  *length = 0;
  napi_get_typedarray_info(env, value, NULL, length, &data, NULL, NULL);
  return data;
}

// Takes five arguments: the words and the port.
static inline struct endpoint to_endpoint(napi_env env, const napi_value *args) {
  struct endpoint endpoint = {.port = to_int(env, args[4])};
  for (int i = 0; i < 4; i++) endpoint.words[i] = to_int(env, args[i]);
  return endpoint;
}

// Takes four arguments: the mark, and the namespace, the device and the source's words where there are any.
static inline struct egress to_egress(napi_env env, const napi_value *args) {
  struct egress egress = {.mark = to_int(env, args[0])};
  egress.has_netns = napi_get_value_int32(env, args[1], &egress.netns) == napi_ok;
  napi_get_value_string_utf8(env, args[2], egress.device, sizeof egress.device, NULL);
  size_t count;
  const uint32_t *words = to_array(env, args[3], &count);
  if ((egress.has_source = count == 4)) memcpy(egress.source.words, words, sizeof egress.source.words);
  return egress;
}

// Ties to a namespace, if there is one, and to nothing else.
static inline struct egress to_place(napi_env env, napi_value netns) {
  struct egress egress = {0};
  egress.has_netns = napi_get_value_int32(env, netns, &egress.netns) == napi_ok;
  return egress;
}

static inline napi_value from_int(napi_env env, int32_t value) {
  napi_value result = NULL;
  napi_create_int32(env, value, &result);
  return result;
}

// Takes over `fd`, even on failure, and has the event loop watch it. Returns its handle.
int32_t adopt_datagram_socket(int fd);

void export_udp(napi_env env, napi_value exports);
void export_sockets(napi_env env, napi_value exports);
void export_host(napi_env env, napi_value exports);
void export_inherited(napi_env env, napi_value exports);
void export_netns(napi_env env, napi_value exports);
void export_links(napi_env env, napi_value exports);
void export_command(napi_env env, napi_value exports);
