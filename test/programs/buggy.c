// Two threads wait at known places. After the checkpoint, the main one divides by zero.
#include "check.h"

static volatile long answer = 42;
static pthread_barrier_t barrier;

static void *worker(void *name) {
  volatile double ratio = 2.5;
  sit_out_checkpoint(&barrier);
  while (ratio > 0)
    pause();
  return name;
}

static __attribute__((noinline)) long average(long sum, long count) { return sum / count; }

int main(void) {
  volatile long count = 3;
  char *volatile heap = malloc(LARGE);
  memset(heap, 'x', LARGE);
  strcpy(heap, "on the heap");
  map_anonymous((size_t)1 << 40, PROT_NONE, MAP_PRIVATE | MAP_NORESERVE);
  pthread_barrier_init(&barrier, NULL, 2);
  start_thread(worker, "worker");
  answer++;
  checkpoint_with(&barrier);
  count -= 3;
  return (int)average(answer, count);
}
