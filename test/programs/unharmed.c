// Looks for any trace that a capture left in its target.
#include "check.h"

static volatile sig_atomic_t signals_seen;
static char maps_before[1 << 16], maps_after[1 << 16];

static void count_signal(int number) { signals_seen += number != 0; }

static void read_maps(char *text, size_t size) {
  int fd = open("/proc/self/maps", O_RDONLY);
  ssize_t count;
  while ((count = read(fd, text, size)) > 0) {
    text += count;
    size -= count;
  }
  CHECK(count == 0 && size > 0 && close(fd) == 0);
}

static int count_descriptors(void) {
  int count = 0;
  for (int fd = 0; fd < 1024; fd++)
    count += fcntl(fd, F_GETFD) >= 0;
  return count;
}

int main(void) {
  // Without SA_RESTART, so that any signal also breaks the read at the checkpoint.
  for (int number = 1; number < NSIG; number++)
    if (number != SIGSEGV && number != SIGBUS && number != SIGILL)
      sigaction(number, &(struct sigaction){.sa_handler = count_signal}, NULL);
  block_signal(SIGUSR2);
  char *region = filled_region(LARGE);
  int descriptors = count_descriptors();
  read_maps(maps_before, sizeof maps_before);

  checkpoint();

  read_maps(maps_after, sizeof maps_after);
  CHECK(strcmp(maps_before, maps_after) == 0);
  CHECK(signals_seen == 0);
  CHECK(waitpid(-1, NULL, WNOHANG | __WALL) == -1 && errno == ECHILD);
  CHECK(count_descriptors() == descriptors);
  for (int number = 1; number < NSIG; number++)
    CHECK(is_blocked(number) == (number == SIGUSR2));
  CHECK(intact(region, 0, LARGE));
  return passed();
}
