// What /proc tells `ps` about the process is what it told before.
#include "check.h"

enum { FILES = 4, CAPACITY = 1 << 18 };
static const char *const paths[FILES] = {"/proc/self/cmdline", "/proc/self/environ",
                                         "/proc/self/auxv", "/proc/self/comm"};
static char before[FILES][CAPACITY], after[FILES][CAPACITY];

static void read_all(char contents[FILES][CAPACITY]) {
  for (int i = 0; i < FILES; i++) {
    int fd = open(paths[i], O_RDONLY);
    CHECK(read(fd, contents[i], CAPACITY) > 0 && close(fd) == 0);
  }
}

int main(void) {
  read_all(before);
  checkpoint();
  read_all(after);
  for (int i = 0; i < FILES; i++)
    if (memcmp(before[i], after[i], CAPACITY) != 0)
      fail(__FILE__, __LINE__, paths[i]);
  return passed();
}
