// Usage: private_file NEW_FILE [deleted]. A private mapping of a file keeps its changed pages, even
// one changed to zeros, and the file is still beneath them.
#include "check.h"

int main(int argc, char **argv) {
  CHECK(argc >= 2);
  int fd = filled_file(argv[1], LARGE);
  char *view = map_file(fd, LARGE, READ_WRITE, MAP_PRIVATE, 0);
  CHECK(close(fd) == 0);
  CHECK(argc == 2 || unlink(argv[1]) == 0);
  fill(view + MIB, MIB, 1);
  memset(view, 0, PAGE);
  checkpoint();
  CHECK(is_zero(view, PAGE) && intact(view, PAGE, MIB));
  CHECK(holds(view + MIB, MIB, 1) && intact(view, 2 * MIB, LARGE));
  CHECK(madvise(view, LARGE, MADV_DONTNEED) == 0 && intact(view, 0, LARGE));
  return passed();
}
