// Usage: long_job STEPS. Two threads mix a heap and log each step to the file "log", slowly while
// there is a file "slow". Prints a digest. It dies if its PID or its directory ever changes.
#include "check.h"

enum { WORDS = 1 << 18, WORDS_PER_STEP = 1 << 8 };

static long steps;
static pid_t first_pid;

static void *mix(void *seed) {
  uint64_t *heap = calloc(WORDS, sizeof *heap), state = (uintptr_t)seed;
  int log = open("log", O_WRONLY | O_CREAT, 0600);
  for (long step = 0; step < steps; step++) {
    for (int i = 0; i < WORDS_PER_STEP; i++) {
      state = state * 6364136223846793005ULL + heap[(state >> 40) % WORDS] + 1;
      heap[(state >> 20) % WORDS] ^= state;
    }
    CHECK(getpid() == first_pid && access("log", F_OK) == 0);
    if (seed == (void *)1)
      CHECK(write(log, &state, sizeof state) == sizeof state);
    if (access("slow", F_OK) == 0)
      usleep(2000);
  }
  return (void *)state;
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  steps = atol(argv[1]);
  first_pid = getpid();
  pthread_t other = start_thread(mix, (void *)2);
  uintptr_t digest = (uintptr_t)mix((void *)1);
  printf("digest %lx\n", digest ^ (uintptr_t)join_thread(other));
  return 0;
}
