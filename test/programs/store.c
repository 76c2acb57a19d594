// Usage: store [MIB]. Keeps a number, 1 at first, spread over a heap block, and takes commands:
//   get      prints the number, after checking every word of the block
//   set N    stores another
//   pid      prints the process id
//   warn     writes a line to stderr
//   exit N   exits with that status
#include "check.h"

int main(int argc, char **argv) {
  size_t size = argc > 1 ? atoi(argv[1]) * MIB : LARGE;
  char *block = malloc(size), line[64];
  int number = 1, status;
  CHECK(block != NULL);
  fill(block, size, number);
  say("ready");
  while (read_line(line, sizeof line)) {
    if (strcmp(line, "get") == 0) {
      CHECK(holds(block, size, number));
      dprintf(STDOUT_FILENO, "holds %d\n", number);
    } else if (sscanf(line, "set %d", &number) == 1) {
      fill(block, size, number);
      say("stored");
    } else if (strcmp(line, "pid") == 0) {
      dprintf(STDOUT_FILENO, "pid %d\n", getpid());
    } else if (strcmp(line, "warn") == 0) {
      fputs("warning\n", stderr);
    } else {
      CHECK(sscanf(line, "exit %d", &status) == 1);
      return status;
    }
  }
  return 0;
}
