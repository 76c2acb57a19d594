// Usage: foster read|sleep|compute|threads. A process to restore into. It never reads its stdin,
// and has signal state and a timer of its own that a copy must not inherit.
#include "check.h"

static void *compute(void *unused) {
  for (;;)
    __asm__ volatile("pause");
  return unused;
}

static void *sleep_on(void *unused) {
  for (;;)
    sleep(1000);
  return unused;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  signal(SIGQUIT, SIG_IGN);
  block_signal(SIGUSR1);
  alarm(600);
  if (strcmp(argv[1], "threads") == 0) {
    start_thread(compute, NULL);
    for (int i = 0; i < 3; i++)
      start_thread(sleep_on, NULL);
  }
  say("ready");
  if (strcmp(argv[1], "compute") == 0)
    compute(NULL);
  if (strcmp(argv[1], "read") == 0) {
    int silent[2];
    char byte;
    CHECK(pipe(silent) == 0 && read(silent[0], &byte, 1) == 1);
  }
  sleep_on(NULL);
}
