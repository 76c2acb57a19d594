// Prints the PID of a child, then blocks waiting for it, and says how the wait ended.
#include "check.h"

int main(void) {
  pid_t child = fork();
  CHECK(child >= 0);
  if (child == 0) {
    char line[64];
    _exit(!read_line(line, sizeof line));
  }
  dprintf(STDOUT_FILENO, "%d\n", child);
  say("ready");
  if (succeeded(child))
    return passed();
  CHECK(errno == ECHILD);
  say("ECHILD");
  return 0;
}
