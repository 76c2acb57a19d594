// A thread that is already inside pthread_join at the capture wakes when the other one ends.
#include "check.h"

static pthread_barrier_t barrier;

static void *end_after_checkpoint(void *result) {
  sit_out_checkpoint(&barrier);
  return result;
}

static volatile pid_t joiner_id;

static void *join_another(void *result) {
  pthread_t other = start_thread(end_after_checkpoint, result);
  joiner_id = gettid();
  return join_thread(other);
}

static bool is_asleep(pid_t thread) {
  char path[64], state;
  snprintf(path, sizeof path, "/proc/self/task/%d/stat", thread);
  FILE *stat = fopen(path, "r");
  CHECK(stat != NULL && fscanf(stat, "%*d %*s %c", &state) == 1);
  fclose(stat);
  return state == 'S';
}

int main(void) {
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t joiner = start_thread(join_another, &barrier);
  while (joiner_id == 0 || !is_asleep(joiner_id))
    sched_yield();
  checkpoint_with(&barrier);
  CHECK(join_thread(joiner) == &barrier);
  return passed();
}
