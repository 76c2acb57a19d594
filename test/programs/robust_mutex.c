// Robust mutexes held at the capture are still owned, and are handed on when their owner ends.
#include "check.h"

static pthread_barrier_t barrier;
static pthread_mutex_t held_by_main, locked_before, locked_after;

static void *end_holding_locks(void *unused) {
  CHECK(pthread_mutex_lock(&locked_before) == 0);
  sit_out_checkpoint(&barrier);
  CHECK(pthread_mutex_trylock(&held_by_main) == EBUSY);
  CHECK(pthread_mutex_lock(&locked_after) == 0);
  return unused;
}

int main(void) {
  pthread_mutexattr_t robust;
  pthread_mutexattr_init(&robust);
  pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
  pthread_mutex_init(&held_by_main, &robust);
  pthread_mutex_init(&locked_before, &robust);
  pthread_mutex_init(&locked_after, &robust);
  CHECK(pthread_mutex_lock(&held_by_main) == 0);
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(end_holding_locks, NULL);

  checkpoint_with(&barrier);

  join_thread(thread);
  CHECK(pthread_mutex_trylock(&locked_after) == EOWNERDEAD);
  CHECK(pthread_mutex_trylock(&locked_before) == EOWNERDEAD);
  CHECK(pthread_mutex_unlock(&held_by_main) == 0);
  return passed();
}
