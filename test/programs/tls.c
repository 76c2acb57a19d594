// Each thread keeps its own thread-local variables and GS base.
#include "check.h"

#include <asm/prctl.h>

enum { THREADS = 3 };
static pthread_barrier_t barrier;
static __thread volatile uintptr_t mine;

static void set_up(uintptr_t id) {
  mine = id;
  CHECK(syscall(SYS_arch_prctl, ARCH_SET_GS, id * PAGE) == 0);
}

static void verify(uintptr_t id) {
  uintptr_t base;
  CHECK(mine == id);
  CHECK(syscall(SYS_arch_prctl, ARCH_GET_GS, &base) == 0 && base == id * PAGE);
}

static void *work(void *id) {
  set_up((uintptr_t)id);
  sit_out_checkpoint(&barrier);
  verify((uintptr_t)id);
  return NULL;
}

int main(void) {
  pthread_t threads[THREADS];
  pthread_barrier_init(&barrier, NULL, THREADS + 1);
  for (uintptr_t i = 0; i < THREADS; i++)
    threads[i] = start_thread(work, (void *)(i + 1));
  set_up(99);
  checkpoint_with(&barrier);
  verify(99);
  for (int i = 0; i < THREADS; i++)
    join_thread(threads[i]);
  return passed();
}
