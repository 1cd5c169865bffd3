// One epoll for every socket that no worker has. A turn serves the pump directly and gathers what TypeScript must hear
// into one batch.
#pragma once
#include "pump.h"

// Keep in step with net/events.ts, which describes each record.
enum record_kind { RECORD_READY, RECORD_ACCEPTED, RECORD_ACCEPT_FAILED, RECORD_PUMPED };
enum { RECORD_WORDS = 16, BATCH_RECORDS = 512 };

struct loop {
  struct pump pump;
  int32_t *batch;
  int record_count;
};

bool loop_init(struct loop *loop, int32_t *batch);
// Never waits. Fills the batch anew, and returns false if there was nothing to do.
bool loop_turn(struct loop *loop);
