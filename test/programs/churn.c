// A thread never stops writing one counter to both ends of a region. A snapshot that is not of a
// single instant shows the two apart.
#include "check.h"

static volatile uint64_t *first, *last;
static volatile bool released;

static void *count(void *unused) {
  for (uint64_t n = 1; !released; n++) {
    CHECK(*first == n - 1 && *last == n - 1);
    *first = n;
    *last = n;
  }
  return unused;
}

int main(void) {
  char *region = filled_region(4 * LARGE);
  first = (uint64_t *)region;
  last = (uint64_t *)(region + 4 * LARGE) - 1;
  *first = *last = 0;
  pthread_t thread = start_thread(count, NULL);
  while (*last == 0)
    sched_yield();
  checkpoint();
  // Let the thread make one whole round, so that it checks what it was given.
  for (uint64_t seen = *last; *last < seen + 2;)
    sched_yield();
  released = true;
  join_thread(thread);
  return passed();
}
