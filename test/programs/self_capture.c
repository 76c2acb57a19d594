// Usage: self_capture control|create MOUNT. Asks the tree for its own capture, as PID/self.
#include "check.h"

#include <limits.h>
#include <sys/stat.h>

int main(int argc, char **argv) {
  CHECK(argc == 3);
  char *region = filled_region(LARGE), path[PATH_MAX];
  int fd;
  if (strcmp(argv[1], "control") == 0) {
    snprintf(path, sizeof path, "%s/control", argv[2]);
    fd = open(path, O_WRONLY);
    CHECK(dprintf(fd, "%d self\n", getpid()) > 0);
  } else {
    snprintf(path, sizeof path, "%s/%d", argv[2], getpid());
    CHECK(mkdir(path, 0700) == 0);
    fd = open(strcat(path, "/self"), O_WRONLY | O_CREAT, 0600);
    CHECK(fd >= 0);
  }
  close(fd); // A copy may not have it.
  checkpoint();
  CHECK(intact(region, 0, LARGE));
  return passed();
}
