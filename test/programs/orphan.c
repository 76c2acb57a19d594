// A forked child reads untouched memory after its parent has gone, as a daemon does.
#include "check.h"

int main(void) {
  char *region = filled_region(LARGE), byte;
  int parent_alive[2];
  checkpoint();
  CHECK(pipe(parent_alive) == 0);
  if (fork() != 0)
    return 0;
  CHECK(close(parent_alive[1]) == 0 && read(parent_alive[0], &byte, 1) == 0);
  CHECK(intact(region, 0, LARGE));
  return passed();
}
