// Every thread keeps its name, however awkward it is to parse out of /proc.
#include "check.h"

static pthread_barrier_t barrier;

static void verify(const char *wanted) {
  char name[16];
  CHECK(prctl(PR_GET_NAME, name) == 0 && strcmp(name, wanted) == 0);
}

static void *work(void *name) {
  CHECK(prctl(PR_SET_NAME, name) == 0);
  sit_out_checkpoint(&barrier);
  verify(name);
  return NULL;
}

int main(void) {
  pthread_barrier_init(&barrier, NULL, 3);
  pthread_t first = start_thread(work, "fifteen-letters"), second = start_thread(work, " wörker ");
  CHECK(prctl(PR_SET_NAME, "a) Z 1 (b") == 0);
  checkpoint_with(&barrier);
  verify("a) Z 1 (b");
  join_thread(first);
  join_thread(second);
  return passed();
}
