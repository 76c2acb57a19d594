// Usage: past_end NEW_FILE. Mappings longer than their file raise SIGBUS beyond its end.
#include "check.h"

int main(int argc, char **argv) {
  CHECK(argc == 2);
  const size_t size = PAGE + 64;
  int fd = filled_file(argv[1], size);
  char *views[] = {map_file(fd, LARGE, READ_WRITE, MAP_PRIVATE, 0),
                   map_file(fd, LARGE, PROT_READ, MAP_SHARED, 0)};
  CHECK(close(fd) == 0);
  fill(views[0], PAGE, 0); // Makes the page private.
  checkpoint();
  for (int i = 0; i < 2; i++) {
    CHECK(intact(views[i], 0, size) && is_zero(views[i] + size, 2 * PAGE - size));
    CHECK(fault_from(READING, views[i] + 2 * PAGE) == SIGBUS);
  }
  return passed();
}
