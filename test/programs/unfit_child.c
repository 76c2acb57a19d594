// Usage: unfit_child zombie|traced. Prints the PID of a child that is in that condition.
#include "check.h"

#include <sys/ptrace.h>

int main(int argc, char **argv) {
  CHECK(argc == 2);
  bool zombie = strcmp(argv[1], "zombie") == 0;
  block_signal(SIGUSR1);
  pid_t child = fork();
  CHECK(child >= 0);
  if (child == 0)
    _exit(!zombie && !take_signal(SIGUSR1, 600, NULL));
  if (zombie)
    CHECK(waitid(P_PID, child, &(siginfo_t){0}, WEXITED | WNOWAIT) == 0);
  else
    CHECK(ptrace(PTRACE_SEIZE, child, 0, PTRACE_O_EXITKILL) == 0);
  dprintf(STDOUT_FILENO, "%d\n", child);
  checkpoint();
  CHECK(kill(child, SIGUSR1) == 0 && succeeded(child));
  return passed();
}
