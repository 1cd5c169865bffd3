// The sanitizers' settings. They are linked into Node, because a process may be started with no environment.
// REPORTS is where each process writes what it finds.

#define COMMON "log_path=" REPORTS "/report:exitcode=66:handle_segv=2"

// This library precedes the runtime, or the runtime's own empty settings would win.
const char *__asan_default_options(void) {
  return COMMON
      ":verify_asan_link_order=0:detect_leaks=0:quarantine_size_mb=16:malloc_context_size=8"
      // Node and its libraries are not under test, and a request too large fails as it does in production.
      ":alloc_dealloc_mismatch=0:new_delete_type_mismatch=0:allocator_may_return_null=1";
}

// Beside AddressSanitizer, GCC's runtime sends only the summary to the file, and the rest to standard error.
const char *__ubsan_default_options(void) { return COMMON ":print_summary=1:report_error_type=1:print_stacktrace=1"; }

// Node is not instrumented, so the ways in which its threads synchronise cannot be seen. This leaves only the addon's
// own reads and writes to be checked: not Node's, nor those that libc makes for either.
const char *__tsan_default_options(void) { return COMMON ":ignore_interceptors_accesses=1"; }
