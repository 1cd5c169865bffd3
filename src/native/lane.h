// One direction of a relayed connection:
//
//   small messages   from -> the shared buffer -> to     what `to` cannot take yet is held
//   bulk             from -> a pooled pipe -> to         what `to` cannot take yet stays in the pipe
//
// Nothing more is read while anything waits, which is the backpressure. An idle lane holds nothing.
#pragma once
#include "pipes.h"
#include "socket.h"

enum { SHARED_BUFFER_BYTES = 64 * 1024 };

// What all lanes on one thread share.
struct workbench {
  char buffer[SHARED_BUFFER_BYTES];
  struct pipes pipes;
};

enum lane_state {
  LANE_OPEN,
  // Every byte up to the end of the stream has been handed to `to`.
  LANE_COMPLETE,
  // One of its sockets failed first.
  LANE_CUT,
};

struct lane {
  struct socket *from, *to;
  // A total that other lanes add to as well, and that TypeScript reads.
  uint64_t *meter;
  // TypeScript reads this too, whichever thread has the lane.
  uint64_t moved;
  // The bytes that wait are at held + held_offset, or in the pipe when `held` is NULL.
  char *held;
  uint32_t held_offset, waiting;
  struct pipe pipe;
  enum lane_state state;
  bool bulk;
  // The rest concerns batcher.h. The streak counts spliced bytes since the last small message, or the last span.
  bool batched;
  uint64_t streak;
};

// Sends bytes that were read elsewhere. Nothing may be waiting.
void lane_send(struct lane *lane, const char *bytes, size_t size);
// Moves what can be moved now, up to a fair share.
void lane_run(struct lane *lane, struct workbench *bench);
// Lets go of whatever waits.
void lane_release(struct lane *lane);
