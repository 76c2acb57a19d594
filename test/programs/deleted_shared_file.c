// Usage: deleted_shared_file NEW_FILE. Two shared views of a deleted file still show one content.
#include "check.h"

int main(int argc, char **argv) {
  CHECK(argc == 2);
  int fd = filled_file(argv[1], MIB);
  char *writable = map_file(fd, MIB, READ_WRITE, MAP_SHARED, 0);
  char *read_only = map_file(fd, MIB, PROT_READ, MAP_SHARED, 0);
  CHECK(close(fd) == 0 && unlink(argv[1]) == 0);
  checkpoint();
  CHECK(intact(writable, PAGE, MIB) && intact(read_only, PAGE, MIB));
  fill(writable, PAGE, getpid());
  CHECK(holds(read_only, PAGE, getpid()));
  return passed();
}
