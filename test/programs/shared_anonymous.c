// Shared anonymous memory is shared with new children and between two views of it. Each run
// overwrites it, so a copy that shared it with the original or with another copy would fail.
#include "check.h"

int main(void) {
  char *region = map_anonymous(LARGE, READ_WRITE, MAP_SHARED);
  char *view = mremap(region + MIB, 0, MIB, MREMAP_MAYMOVE);
  CHECK(view != MAP_FAILED);
  fill(region, LARGE, 0);
  checkpoint();
  CHECK(intact(region, 0, LARGE) && holds(view, MIB, MIB));
  pid_t child = fork();
  if (child == 0) {
    fill(region, LARGE, 1);
    _exit(0);
  }
  CHECK(succeeded(child) && holds(region, LARGE, 1) && holds(view, MIB, 1 + MIB));
  return passed();
}
