// Pending signals stay pending, in order, with their values, for the process or for one thread.
#include "check.h"

enum { QUEUED = 40 };
static pthread_barrier_t barrier;

static void *work(void *unused) {
  CHECK(raise(SIGUSR2) == 0);
  sit_out_checkpoint(&barrier);
  pthread_barrier_wait(&barrier);
  CHECK(take_signal(SIGUSR2, 0, NULL));
  CHECK(take_signal(SIGUSR1, 0, NULL)); // Sent to the process, so any thread can take it.
  return unused;
}

int main(void) {
  siginfo_t info;
  pid_t sender = getpid();
  block_signal(SIGUSR1);
  block_signal(SIGUSR2);
  block_signal(SIGRTMIN);
  pthread_barrier_init(&barrier, NULL, 2);
  pthread_t thread = start_thread(work, NULL);
  CHECK(kill(sender, SIGUSR1) == 0);
  for (int i = 0; i < QUEUED; i++)
    CHECK(sigqueue(sender, SIGRTMIN, (union sigval){.sival_int = i}) == 0);

  checkpoint_with(&barrier);

  CHECK(!take_signal(SIGUSR2, 0, NULL));
  pthread_barrier_wait(&barrier);
  join_thread(thread);
  for (int i = 0; i < QUEUED; i++) {
    CHECK(take_signal(SIGRTMIN, 0, &info));
    CHECK(info.si_code == SI_QUEUE && info.si_pid == sender && info.si_value.sival_int == i);
  }
  CHECK(!take_signal(SIGRTMIN, 0, NULL) && !take_signal(SIGUSR1, 0, NULL));
  return passed();
}
