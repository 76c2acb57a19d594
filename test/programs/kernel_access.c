// The kernel is the first to touch the pages, on behalf of write() and read().
#include "check.h"

int main(void) {
  char *source = filled_region(LARGE), *destination = filled_region(LARGE);
  fill(source, LARGE, 1);
  checkpoint();
  int fd = memfd_create("scratch", 0);
  CHECK(write(fd, source, LARGE) == LARGE);
  // The read starts and ends inside pages, whose other bytes must stay.
  const size_t edge = MIB + 64;
  CHECK(pread(fd, destination + edge, LARGE - 2 * edge, 0) == (ssize_t)(LARGE - 2 * edge));
  CHECK(holds(destination + edge, LARGE - 2 * edge, 1));
  CHECK(intact(destination, 0, edge) && intact(destination, LARGE - edge, LARGE));
  CHECK(holds(map_file(fd, LARGE, PROT_READ, MAP_SHARED, 0), LARGE, 1));
  return passed();
}
