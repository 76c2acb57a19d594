// Relies on its process and thread ids, as an error-checking mutex does to know its owner.
#include "check.h"

static pthread_barrier_t barrier;

static void *hold_mutex_across(void *wait_is_mine) {
  pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
  pid_t process = getpid(), thread = gettid();
  CHECK(pthread_mutex_lock(&mutex) == 0);
  (wait_is_mine ? checkpoint_with : sit_out_checkpoint)(&barrier);
  CHECK(getpid() == process && gettid() == thread);
  CHECK(pthread_mutex_unlock(&mutex) == 0);
  return NULL;
}

int main(void) {
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(hold_mutex_across, NULL);
  hold_mutex_across(&barrier);
  join_thread(thread);
  return passed();
}
