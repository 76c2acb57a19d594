// Children and grandchildren see the memory as it was at the fork, and change only their own.
#include "check.h"

static char *inherited, *dropped_before, *dropped_by_child, *dropped_by_parent;

static void run_child(void) {
  CHECK(take_signal(SIGUSR1, 30, NULL));
  CHECK(madvise(dropped_by_child, LARGE, MADV_DONTNEED) == 0);
  pid_t grandchild = fork();
  CHECK(intact(inherited, 0, LARGE) && intact(dropped_by_parent, 0, LARGE));
  CHECK(is_zero(dropped_before, LARGE) && is_zero(dropped_by_child, LARGE));
  fill(inherited, LARGE, 1);
  CHECK(grandchild == 0 || succeeded(grandchild));
  _exit(0);
}

int main(void) {
  inherited = filled_region(LARGE);
  dropped_before = filled_region(LARGE);
  dropped_by_child = filled_region(LARGE);
  dropped_by_parent = filled_region(LARGE);
  block_signal(SIGUSR1);

  checkpoint();

  CHECK(madvise(dropped_before, LARGE, MADV_DONTNEED) == 0);
  pid_t child = fork();
  CHECK(child >= 0);
  if (child == 0)
    run_child();
  CHECK(madvise(dropped_by_parent, LARGE, MADV_DONTNEED) == 0);
  CHECK(kill(child, SIGUSR1) == 0 && succeeded(child));
  CHECK(intact(inherited, 0, LARGE) && intact(dropped_by_child, 0, LARGE));
  CHECK(is_zero(dropped_by_parent, LARGE));
  CHECK(system("exit 3") == W_EXITCODE(3, 0));
  return passed();
}
