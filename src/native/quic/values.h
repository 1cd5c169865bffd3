// More helpers for functions that TypeScript calls. net/quic/addon.ts states each function's contract.
#pragma once
#include "../binding.h"

static inline int64_t to_wide(napi_env env, napi_value value) {
  int64_t result = 0;
  napi_get_value_int64(env, value, &result);
  return result;
}

// An application's code, which has 62 bits.
static inline uint64_t to_code(napi_env env, napi_value value) {
  return to_wide(env, value) & ((UINT64_C(1) << 62) - 1);
}

static inline napi_value from_wide(napi_env env, int64_t value) {
  napi_value result = NULL;
  napi_create_int64(env, value, &result);
  return result;
}

static inline napi_value from_text(napi_env env, const char *text, size_t size) {
  napi_value result = NULL;
  napi_create_string_latin1(env, text, size, &result);
  return result;
}

static inline napi_value field(napi_env env, napi_value object, const char *name) {
  napi_value result = NULL;
  napi_get_named_property(env, object, name, &result);
  return result;
}

static inline napi_value from_list(napi_env env, const napi_value *items, size_t count) {
  napi_value result = NULL;
  napi_create_array_with_length(env, count, &result);
  for (size_t i = 0; i < count; i++) napi_set_element(env, result, i, items[i]);
  return result;
}

void export_connections(napi_env env, napi_value exports);
void export_datagrams(napi_env env, napi_value exports);
void export_streams(napi_env env, napi_value exports);
