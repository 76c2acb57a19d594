// Threads fault on the same untouched pages at once while another drops pages beside them.
#include "check.h"

#define SIZE (4 * LARGE)
#define STRIDE (16 * PAGE)

enum { THREADS = 4 };
static pthread_barrier_t barrier;
static char *region;

static void *read_all_but_dropped(void *unused) {
  sit_out_checkpoint(&barrier);
  for (size_t at = 0; at < SIZE; at += STRIDE)
    CHECK(intact(region, at + PAGE, at + STRIDE));
  return unused;
}

int main(void) {
  pthread_t threads[THREADS];
  region = filled_region(SIZE);
  pthread_barrier_init(&barrier, NULL, THREADS + 1);
  for (int i = 0; i < THREADS; i++)
    threads[i] = start_thread(read_all_but_dropped, NULL);
  checkpoint_with(&barrier);
  for (size_t at = 0; at < SIZE; at += STRIDE)
    CHECK(madvise(region + at, PAGE, MADV_DONTNEED) == 0);
  for (int i = 0; i < THREADS; i++)
    join_thread(threads[i]);
  for (size_t at = 0; at < SIZE; at += STRIDE)
    CHECK(is_zero(region + at, PAGE));
  return passed();
}
