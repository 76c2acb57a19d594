// Every thread keeps no_new_privs.
#include "check.h"

static pthread_barrier_t barrier;

static void *work(void *unused) {
  sit_out_checkpoint(&barrier);
  CHECK(prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1);
  return unused;
}

int main(void) {
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(work, NULL);
  checkpoint_with(&barrier);
  CHECK(prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1);
  join_thread(thread);
  return passed();
}
