// Usage: shared_file NEW_FILE. A shared mapping, at an offset, is still a view of its file.
#include "check.h"

int main(int argc, char **argv) {
  CHECK(argc == 2);
  int fd = filled_file(argv[1], 4 * PAGE);
  char *view = map_file(fd, 3 * PAGE, READ_WRITE, MAP_SHARED, PAGE);
  CHECK(close(fd) == 0);
  checkpoint();
  uint64_t page[PAGE / sizeof(uint64_t)], seed = getpid();
  fd = open(argv[1], O_RDWR);
  CHECK(holds(view, PAGE, PAGE));
  fill(view + PAGE, PAGE, seed);
  CHECK(pread(fd, page, PAGE, 2 * PAGE) == PAGE && holds(page, PAGE, seed));
  CHECK(pwrite(fd, page, PAGE, 3 * PAGE) == PAGE && holds(view + 2 * PAGE, PAGE, seed));
  return passed();
}
