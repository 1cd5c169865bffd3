// Threads that each run a pump. A pair starts on the event loop's thread, where a short connection also ends, and
// comes here once it proves long or fast:
//
//   the event loop's pump -> a worker's arrivals -> its pump -> the finished -> the event loop's pump
//                                    ^------------------'  to even out fast flows
//
// While a worker has a pair, only it may touch the pair and the changing fields of its sockets. These functions are for
// the event loop's thread.
#pragma once
#include "pump.h"

enum { MOST_WORKERS = 256 };

// Starts one more. `home` is the event loop's pump. Returns 0 or a negative errno.
int workers_add(struct pump *home);
// Takes the pairs that are leaving home.
void workers_take(void);
// Brings finished pairs home. A worker wakes that pump when there are any.
void workers_collect(void);
// Brings a pair home now, wherever it is, but only to be counted and forgotten.
void workers_recall(struct pair *pair);
